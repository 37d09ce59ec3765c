/* The extension module: its table of kernels, and the checks of their arguments. */
#define OWNS_NUMPY
#include "common.h"

#define KERNELS(X)                                                                           \
    X(fill_noise) X(half_links) X(random_links) X(pull) X(accumulate) X(put_rows)            \
    X(step_in_box)                                                                          \
    X(step_in_ball) X(step_in_simplex) X(step_in_l1_ball) X(entropic_step) X(plan_mixing)    \
    X(pack) X(mix) X(row_products) X(row_sums) X(row_forms) X(shuffled) X(sweep)             \
    X(scan_numbers) X(log_step) X(row_gram) X(take_rounds) X(ask) X(tally)                 \
    X(lengths) X(ratio) X(positive_or) X(travel) X(lasso_sweeps)

int vector_bits = 128;
static int widest_bits = 128;

PyObject *hold(Call *call, PyObject *object) {
    if (object && call->count == MOST_HELD) {
        Py_CLEAR(object);
        PyErr_SetString(PyExc_RuntimeError, "a kernel holds too many objects");
    }
    if (object) call->held[call->count++] = object;
    else call->failed = 1;
    return object;
}

int require(Call *call, int holds, const char *message) {
    if (!holds && !call->failed) {
        PyErr_SetString(PyExc_ValueError, message);
        call->failed = 1;
    }
    return !call->failed;
}

static int is_plain(PyObject *object, int type) {
    Array *array = (Array *)object;
    return PyArray_Check(object) && PyArray_TYPE(array) == type && PyArray_ISCARRAY_RO(array);
}

Array *input(Call *call, PyObject *object, int type, int rank) {
    if (call->failed) return NULL;
    if (!is_plain(object, type))
        object = hold(call, PyArray_FROM_OTF(object, type, NPY_ARRAY_IN_ARRAY));
    int fits = object && (rank == ANY_RANK || PyArray_NDIM((Array *)object) == rank);
    return require(call, fits, "an array has the wrong number of axes") ? (Array *)object : NULL;
}

Array *owned(Call *call, PyObject *owner, PyObject *object, int rank) {
    int before = call->count;
    Array *array = input(call, object, NPY_DOUBLE, rank);
    if (array && PyList_Append(owner, (PyObject *)array)) call->failed = 1;
    if (call->count > before) Py_DECREF(call->held[--call->count]);
    return call->failed ? NULL : array;
}

Array *in_place(Call *call, PyObject *object) {
    int fits = is_plain(object, NPY_DOUBLE) && PyArray_ISWRITEABLE((Array *)object);
    require(call, fits, "an array that is changed in place must be contiguous doubles");
    return call->failed ? NULL : (Array *)object;
}

PyObject *new_doubles(int rank, const idx *shape) {
    idx size = 1;
    for (int axis = 0; axis < rank; axis++) size *= shape[axis];
    if (size < 2048) return PyArray_SimpleNew(rank, shape, NPY_DOUBLE);
    PyObject *room = PyArray_SimpleNew(1, (idx[]){size + 8}, NPY_DOUBLE);
    if (!room) return NULL;
    double *data = DATA(double, (Array *)room);
    PyObject *view = PyArray_SimpleNewFromData(rank, shape, NPY_DOUBLE, data + to_line(data, 8));
    if (!view) Py_DECREF(room);
    else if (PyArray_SetBaseObject((Array *)view, room)) Py_CLEAR(view);
    return view;
}

Array *fresh(Call *call, int type, int rank, const idx *shape) {
    if (call->failed) return NULL;
    return (Array *)hold(call, type == NPY_DOUBLE ? new_doubles(rank, shape) : PyArray_SimpleNew(rank, shape, type));
}

void *scratch(Call *call, idx bytes) {
    Array *array = fresh(call, NPY_UINT8, 1, &bytes);
    return array ? PyArray_DATA(array) : NULL;
}

double real(Call *call, PyObject *object) {
    double value = call->failed ? 0 : PyFloat_AsDouble(object);
    if (value == -1 && PyErr_Occurred()) call->failed = 1;
    return value;
}

idx whole(Call *call, PyObject *object, idx low, idx high) {
    idx value = call->failed ? low : PyNumber_AsSsize_t(object, PyExc_ValueError);
    if (value == -1 && PyErr_Occurred()) call->failed = 1;
    return require(call, low <= value && value <= high, "a number is out of range") ? value : low;
}

PyObject *run(PyObject *(*body)(Call *, PyObject *const *), PyObject *const *args, idx given,
              idx wanted) {
    if (given != wanted) return PyErr_Format(PyExc_TypeError, "expected %zd arguments", wanted);
    Call call;
    call.count = call.failed = 0;
    PyObject *result = body(&call, args);
    if (call.failed) result = NULL;
    Py_XINCREF(result);
    for (int k = 0; k < call.count; k++) Py_DECREF(call.held[k]);
    return result;
}

/* width() tells the vector width in bits, and width(bits) first sets it, at most to the widest. */
static PyObject *width(PyObject *module, PyObject *args) {
    int bits = vector_bits;
    if (!PyArg_ParseTuple(args, "|i", &bits)) return NULL;
    bits = bits >= 512 ? 512 : bits >= 256 ? 256 : 128;
    vector_bits = bits < widest_bits ? bits : widest_bits;
    return PyLong_FromLong(vector_bits);
}

#define DECLARE(name) PyObject *name##_entry(PyObject *, PyObject *const *, Py_ssize_t);
#define LIST(name) {#name, (PyCFunction)(void (*)(void))name##_entry, METH_FASTCALL, NULL},
KERNELS(DECLARE)
static PyMethodDef functions[] = {KERNELS(LIST){"width", width, METH_VARARGS, NULL}, {NULL}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_compiled", NULL, -1, functions};

PyMODINIT_FUNC PyInit__compiled(void) {
    import_array();
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2")) widest_bits = 256;
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw"))
        widest_bits = 512;
#endif
    vector_bits = widest_bits;
    PyObject *module = PyModule_Create(&definition);
    if (module && PyModule_AddObject(module, "SOURCE_DIGEST", PyLong_FromUnsignedLong(SOURCE_DIGEST)))
        Py_CLEAR(module);
    return module;
}
