/* The twin, rows.py, says what each kernel does. */
#include "common.h"

/* Dense where `starts` is NULL. */
typedef struct {
    const idx *starts, *columns;
    const double *values;
    idx count, dim, entries;
} Matrix;

typedef struct {
    const idx *columns;
    const double *values;
    idx size;
} Row;

typedef struct {
    const double *y, *gain, *curvature, *shift, *pushed, *overlap, *weights, *offsets;
    int step, whole_gain;
} Sweep;

INLINE int find_row(Matrix m, idx j, Row *row) {
    if ((size_t)j >= (size_t)m.count) return 0;
    if (!m.starts) return *row = (Row){NULL, m.values + j * m.dim, m.dim}, 1;
    idx first = m.starts[j], end = m.starts[j + 1];
    if (first < 0 || end < first || end > m.entries) return 0;
    size_t outside = 0;
    for (idx k = first; k < end; k++) outside |= (size_t)m.columns[k] >= (size_t)m.dim;
    *row = (Row){m.columns + first, m.values + first, end - first};
    return !outside;
}

INLINE double row_dot(Row row, const double *w) {
    if (!row.columns) return dot(row.values, w, row.size);
    double sum = 0;
    for (idx k = 0; k < row.size; k++) sum += row.values[k] * w[row.columns[k]];
    return sum;
}

/* Shuffled rows would each wait for memory: ask for a far row's numbers and a near row's entries. */
INLINE void look_ahead(Matrix m, Sweep s, const double *alpha, idx near, idx far) {
    if ((size_t)near >= (size_t)m.count || (size_t)far >= (size_t)m.count) return;
    __builtin_prefetch(alpha + far), __builtin_prefetch(s.y + far), __builtin_prefetch(s.curvature + far);
    if (!m.starts) return __builtin_prefetch(m.values + near * m.dim);
    __builtin_prefetch(m.starts + far);
    idx first = m.starts[near];
    for (idx k = first; k >= 0 && k < m.entries && k <= first + 16; k += 8)
        __builtin_prefetch(m.columns + k), __builtin_prefetch(m.values + k);
}

INLINE double larger(double a, double b) { return b > a ? b : a; }
INLINE double smaller(double a, double b) { return b < a ? b : a; }

INLINE double logistic_step(double u, double y, double alpha, double q) {
    double share = -y * alpha, base = y * u - q * share, low = base, high = low + q, before = 0;
    double margin = 1e-300 < share && share < 1 ? log((1 - share) / share) : y * u;
    margin = smaller(high, larger(low, margin));
    for (int turn = 0; turn < 60; turn++) {
        share = 1 / (1 + exp(smaller(margin, 700)));
        double excess = margin - base - q * share;
        if (excess > 0) high = margin;
        else low = margin;
        double change = excess / (1 + q * share * (1 - share));
        if (fabs(change) < 0.02) return -y * share * (1 + change * (1 - share));
        int bounces = change * before < 0 && 2 * fabs(change) > fabs(before);
        int inside = low < margin - change && margin - change < high && !bounces;
        margin = inside ? margin - change : (low + high) / 2, before = change;
    }
    return -y * share;
}

INLINE double poisson_step(double u, double y, double alpha, double q) {
    q = larger(q, 1e-100);
    double k = u + q * (y + alpha) + log(q), v = k < 1 ? k : log(k);
    for (int turn = 0; turn < 6; turn++) {
        double power = exp(v);
        v -= (v + power - k) / (1 + power);
    }
    return exp(v) / q - y;
}

INLINE double dual_step(int step, double u, double y, double alpha, double q) {
    switch (step) {
    case 0: return (u - y + q * alpha) / (1 + q);
    case 1: return smaller(1, larger(-1, alpha + (u - y) / larger(q, 1e-300)));
    case 2: return -y * smaller(1, larger(0, -y * alpha + (1 - y * u) / larger(q, 1e-300)));
    case 3: return logistic_step(u, y, alpha, q);
    default: return poisson_step(u, y, alpha, q);
    }
}

#define LOOPS "rows_loops.h"
#include "each_width.h"

static const char *const OUTSIDE = "a row or a column is out of range";

static int is_tuple(PyObject *object, idx size) {
    return PyTuple_Check(object) && PyTuple_GET_SIZE(object) == size;
}

static Matrix take_matrix(Call *call, PyObject *object, idx dim) {
    if (!is_tuple(object, 3)) {
        Array *x = input(call, object, NPY_DOUBLE, 2);
        if (!x || !require(call, DIM(x, 1) == dim, "the rows have another length")) return (Matrix){0};
        return (Matrix){NULL, NULL, DATA(double, x), DIM(x, 0), dim, SIZE(x)};
    }
    Array *starts = input(call, PyTuple_GET_ITEM(object, 0), NPY_INTP, 1);
    Array *columns = input(call, PyTuple_GET_ITEM(object, 1), NPY_INTP, 1);
    Array *values = input(call, PyTuple_GET_ITEM(object, 2), NPY_DOUBLE, 1);
    if (!values || !require(call, SIZE(starts) && SIZE(columns) == SIZE(values), "the rows do not fit"))
        return (Matrix){0};
    return (Matrix){DATA(idx, starts), DATA(idx, columns), DATA(double, values), SIZE(starts) - 1, dim,
                    SIZE(values)};
}

static const double *numbers(Call *call, PyObject *object, idx size) {
    Array *array = input(call, object, NPY_DOUBLE, 1);
    return array && require(call, SIZE(array) == size, "the lengths differ") ? DATA(double, array) : NULL;
}

INLINE idx work(Matrix m, idx rows) { return rows * (1 + m.entries / (m.count + 1)); }

KERNEL(row_products, 3) {
    Array *chosen = input(call, args[1], NPY_INTP, 2), *w = input(call, args[2], NPY_DOUBLE, 2);
    if (!w || !require(call, DIM(w, 0) == DIM(chosen, 0), "each group needs one w")) return NULL;
    Matrix m = take_matrix(call, args[0], DIM(w, 1));
    Array *out = fresh(call, NPY_DOUBLE, 2, PyArray_DIMS(chosen));
    int sound = 1;
    if (out)
        UNLOCKED(work(m, SIZE(chosen)),
                 WIDEST(products)(m, DATA(idx, chosen), DIM(chosen, 0), DIM(chosen, 1), DATA(double, w),
                                  DATA(double, out), &sound));
    return require(call, sound, OUTSIDE) ? (PyObject *)out : NULL;
}

KERNEL(row_sums, 4) {
    Array *chosen = input(call, args[1], NPY_INTP, 2), *weights = input(call, args[2], NPY_DOUBLE, 2);
    Matrix m = take_matrix(call, args[0], whole(call, args[3], 0, INT32_MAX));
    if (call->failed || !require(call, PyArray_SAMESHAPE(chosen, weights), "each row needs one weight"))
        return NULL;
    Array *out = fresh(call, NPY_DOUBLE, 2, (idx[]){DIM(chosen, 0), m.dim});
    int sound = 1;
    if (out)
        UNLOCKED(work(m, SIZE(chosen)),
                 WIDEST(sums)(m, DATA(idx, chosen), DIM(chosen, 0), DIM(chosen, 1), DATA(double, weights),
                              DATA(double, out), &sound));
    return require(call, sound, OUTSIDE) ? (PyObject *)out : NULL;
}

KERNEL(row_forms, 2) {
    Array *gain = input(call, args[1], NPY_DOUBLE, 2);
    if (!gain || !require(call, DIM(gain, 0) == DIM(gain, 1), "the gain must be square")) return NULL;
    Matrix m = take_matrix(call, args[0], DIM(gain, 0));
    Array *out = fresh(call, NPY_DOUBLE, 1, &m.count);
    int sound = 1;
    if (out) UNLOCKED(work(m, m.count), WIDEST(forms)(m, DATA(double, gain), DATA(double, out), &sound));
    return require(call, sound, OUTSIDE) ? (PyObject *)out : NULL;
}

/* Each pair of a row's entries is added once, and the two triangles are folded at the end. */
static int add_gram(Matrix m, const double *weights, double *restrict out) {
    memset(out, 0, m.dim * m.dim * sizeof(double));
    for (idx j = 0; j < m.count; j++) {
        Row row;
        if (!find_row(m, j, &row)) return 0;
        for (idx a = 0; a < row.size; a++) {
            double *line = out + row.columns[a] * m.dim, factor = weights[j] * row.values[a];
            for (idx b = a; b < row.size; b++) line[row.columns[b]] += factor * row.values[b];
        }
    }
    for (idx a = 0; a < m.dim; a++)
        for (idx b = 0; b < a; b++) out[a * m.dim + b] = out[b * m.dim + a] += out[a * m.dim + b];
    return 1;
}

KERNEL(row_gram, 3) {
    if (!require(call, is_tuple(args[0], 3), "the rows must be compressed")) return NULL;
    Matrix m = take_matrix(call, args[0], whole(call, args[2], 0, 1 << 16));
    const double *weights = numbers(call, args[1], m.count);
    Array *out = fresh(call, NPY_DOUBLE, 2, (idx[]){m.dim, m.dim});
    int sound = 1;
    if (out) UNLOCKED(work(m, m.count), sound = add_gram(m, weights, DATA(double, out)));
    return require(call, sound, OUTSIDE) ? (PyObject *)out : NULL;
}

static void shuffle(uint64_t key, idx first, idx count, idx *order) {
    for (idx k = 0; k < count; k++) {
        idx other = unit(refine(key, k)) * (k + 1);
        other = other < k ? other : k;
        order[k] = first + k;
        order[k] = order[other];
        order[other] = first + k;
    }
}

KERNEL(shuffled, 3) {
    Array *key = input(call, args[0], NPY_UINT64, 1);
    idx first = whole(call, args[1], 0, NPY_MAX_INTP / 2), count = whole(call, args[2], 0, NPY_MAX_INTP / 2);
    if (call->failed || !require(call, SIZE(key) == 1, "there must be one key")) return NULL;
    Array *order = fresh(call, NPY_INTP, 1, &count);
    if (order) UNLOCKED(count, shuffle(*DATA(uint64_t, key), first, count, DATA(idx, order)));
    return (PyObject *)order;
}

KERNEL(sweep, 6) {
    Sweep s = {.step = whole(call, args[0], 0, 4)};
    Array *order = input(call, args[3], NPY_INTP, 1);
    Array *alpha = in_place(call, args[4]), *x = in_place(call, args[5]);
    if (!require(call, is_tuple(args[1], 6), "not a Sweep")) return NULL;
    PyObject **setup = &PyTuple_GET_ITEM(args[1], 0);
    Matrix m = take_matrix(call, setup[0], SIZE(x));
    Array *gain = input(call, setup[1], NPY_DOUBLE, ANY_RANK);
    s.y = numbers(call, args[2], m.count), s.curvature = numbers(call, setup[2], m.count);
    if (setup[4] != Py_None) s.weights = numbers(call, setup[4], m.count);
    if (setup[5] != Py_None) s.offsets = numbers(call, setup[5], m.count);
    if (setup[3] != Py_None && require(call, is_tuple(setup[3], 3), "not a shift")) {
        s.shift = numbers(call, PyTuple_GET_ITEM(setup[3], 0), m.dim);
        s.pushed = numbers(call, PyTuple_GET_ITEM(setup[3], 1), m.dim);
        s.overlap = numbers(call, PyTuple_GET_ITEM(setup[3], 2), m.count);
    }
    if (call->failed) return NULL;
    s.whole_gain = PyArray_NDIM(gain) == 2, s.gain = DATA(double, gain);
    int fits = s.whole_gain ? m.starts && DIM(gain, 0) == m.dim && DIM(gain, 1) == m.dim : SIZE(gain) == m.dim;
    int sound = 1;
    if (require(call, fits && SIZE(alpha) == m.count, "the gain or the duals do not fit the rows"))
        UNLOCKED(10 * work(m, SIZE(order)), WIDEST(sweep)(m, s, DATA(idx, order), SIZE(order),
                                                          DATA(double, alpha), DATA(double, x), &sound));
    return require(call, sound, OUTSIDE) ? Py_None : NULL;
}

KERNEL(lasso_sweeps, 6) {
    Array *point = in_place(call, args[0]), *hessian = input(call, args[2], NPY_DOUBLE, 2);
    if (call->failed) return NULL;
    idx dim = SIZE(point), sweeps = whole(call, args[5], 0, NPY_MAX_INTP);
    const double *gradient = numbers(call, args[1], dim), *l1 = numbers(call, args[3], dim);
    double *w = DATA(double, point), *restrict g = scratch(call, dim * sizeof(double)), least = real(call, args[4]);
    if (!require(call, DIM(hessian, 0) == dim && DIM(hessian, 1) == dim, "the shapes differ")) return NULL;
    memcpy(g, gradient, dim * sizeof(double));
    for (double gain = INFINITY; gain > least && sweeps--;) {
        gain = 0;
        for (idx k = 0; k < dim; k++) {
            const double *row = DATA(double, hessian) + k * dim;
            double pull = row[k] * w[k] - g[k], size = fabs(pull) - l1[k];
            double move = (size > 0 && row[k] > 0 ? copysign(size, pull) / row[k] : 0) - w[k];
            if (move == 0) continue;
            for (idx j = 0; j < dim; j++) g[j] += move * row[j];
            w[k] += move, gain += row[k] * move * move;
        }
    }
    return Py_None;
}
