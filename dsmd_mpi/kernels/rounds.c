/* Whole rounds of plain methods. rounds.py describes the arguments, and engine/loop.py is the twin. */
#include "collective.h"
#include "parts.h"

/* Doubles of g that a step takes at a time, so that they stay in cache. A multiple of CACHED. */
#define PIECE 1024
/* The places in `counters`. */
enum { ROUNDS, WAITING, SECONDS };
/* How a lane's step has ended. After OVERFLOWED or FAILED the round is the last one. */
enum { SOUND, OVERFLOWED, FAILED, RAISED };

typedef struct {
    Rule rule;
    double *z, *total;
    /* For sensors. */
    const double *centres, *curvatures;
    /* For a user's oracle. */
    PyObject *oracles, *convert, *begin;
    double *sums, *products;
    const double *tilt;
    int is_batched, squares;
} Lane;

typedef struct {
    idx shape[3], size, count, levels;
    Lane *lanes;
    /* (round, lane, step or weight) */
    const double *table;
    /* Every lane's z, and the w of one lane at a time. */
    PyObject *messages, *on_error;
    Array *w;
    int calls_python;

    double *noise;
    const uint64_t *keys;
    const double *deviations;
    uint64_t *words;

    const Plan *plan;
    Round links;
    const char *active;
    idx active_stride, first_phase, exchanges, arrivals;
    const double *roots;
    Collective mpi;
    Message message;
    volatile double *counters;
} Stretch;

static PyObject **fields(Call *call, PyObject *tuple, idx count) {
    int fits = PyTuple_Check(tuple) && PyTuple_GET_SIZE(tuple) == count;
    return require(call, fits, "a record has the wrong fields") ? &PyTuple_GET_ITEM(tuple, 0) : NULL;
}

static double *shaped(Call *call, const Stretch *s, Array *x) {
    int fits = x && PyArray_NDIM(x) == 3 && !memcmp(PyArray_DIMS(x), s->shape, sizeof s->shape);
    return require(call, fits, "the shapes differ") ? DATA(double, x) : NULL;
}

static double *writable(Call *call, PyObject *object, idx least) {
    Array *array = in_place(call, object);
    return array && require(call, SIZE(array) >= least, "an array is too small") ? DATA(double, array) : NULL;
}

static void read_calls(Call *call, Stretch *s, PyObject *record, Lane *lane) {
    PyObject **item = fields(call, record, 9);
    if (!item) return;
    int fits = PyTuple_Check(item[0]) && PyTuple_GET_SIZE(item[0]) == s->shape[0];
    require(call, fits, "each agent needs one oracle");
    lane->oracles = item[0], lane->convert = item[1], lane->begin = item[2] == Py_None ? NULL : item[2];
    lane->is_batched = item[3] == Py_True, lane->squares = item[6] == Py_True;
    lane->sums = writable(call, item[4], s->shape[0] * 2 * s->levels * s->shape[2]);
    lane->products = writable(call, item[5], s->shape[0] * s->levels * 3);
    if (item[7] != Py_None) lane->tilt = writable(call, item[7], s->shape[0] * s->shape[2]);
    s->calls_python = 1;
}

static void read_lane(Call *call, Stretch *s, PyObject *owner, PyObject *record, Lane *lane) {
    PyObject **item = fields(call, record, 6);
    if (!item) return;
    Array *first = owned(call, owner, item[1], ANY_RANK), *second = owned(call, owner, item[2], ANY_RANK);
    idx kind = whole(call, item[0], BOX, ENTROPIC), dim = s->shape[2];
    if (call->failed) return;
    require(call, (SIZE(first) == 1 || SIZE(first) == dim) && (SIZE(second) == 1 || SIZE(second) == dim),
            "the shapes differ");
    *lane = (Lane){{kind, SIZE(first) > 1, SIZE(second) > 1, DATA(double, first), DATA(double, second)}};
    if (item[3] != Py_None) lane->total = shaped(call, s, in_place(call, item[3]));
    if (item[4] == Py_None) return read_calls(call, s, item[5], lane);
    if (!(item = fields(call, item[4], 2))) return;
    lane->centres = shaped(call, s, owned(call, owner, item[0], 3));
    Array *curvatures = owned(call, owner, item[1], 1);
    if (curvatures && require(call, SIZE(curvatures) == s->shape[0], "the shapes differ"))
        lane->curvatures = DATA(double, curvatures);
}

static void read_noise(Call *call, Stretch *s, PyObject *record) {
    PyObject **item = record == Py_None ? NULL : fields(call, record, 3);
    if (!item) return;
    s->noise = shaped(call, s, in_place(call, item[0]));
    Array *keys = input(call, item[1], NPY_UINT64, 1), *deviations = input(call, item[2], NPY_DOUBLE, 1);
    if (call->failed || !require(call, SIZE(keys) == s->shape[0] && SIZE(deviations) == s->levels, "the noise does not fit"))
        return;
    s->keys = DATA(uint64_t, keys), s->deviations = DATA(double, deviations);
    s->words = scratch(call, noise_bytes((idx[]){1, s->shape[0], s->shape[1], s->shape[2]}, s->levels));
}

static void read_collective(Call *call, Stretch *s, PyObject *record) {
    PyObject **item = record == Py_None ? NULL : fields(call, record, 7);
    if (!item) {
        require(call, !s->plan->origins && !s->plan->destinations, "links to other ranks need a collective");
        return;
    }
    void *at[5];
    for (int k = 0; k < 5; k++)
        if (!(at[k] = PyLong_AsVoidPtr(item[k])) && !PyErr_Occurred()) require(call, 0, "an address is null");
        else if (!at[k]) call->failed = 1;
    s->mpi = (Collective){at[0], at[1], at[2], (uintptr_t)at[3], (uintptr_t)at[4], item[5] == Py_True,
                          whole(call, item[6], BLOCK, NAP)};
}

static void read_links(Call *call, Stretch *s, PyObject *record, idx rounds) {
    PyObject **item = fields(call, record, 6);
    const Plan *p = s->plan = item ? PyCapsule_GetPointer(item[0], "plan") : NULL;
    Array *active = p ? open_links(call, p, item[1], &s->links) : (Array *)hold(call, NULL);
    if (!active) return;
    s->first_phase = whole(call, item[2], 0, p->phases - 1);
    s->active = DATA(char, active), s->active_stride = PyArray_STRIDE(active, 0);
    s->levels = p->levels;
    s->shape[0] = p->agents, s->shape[1] = p->realizations * p->levels, s->shape[2] = p->widths[0];
    s->size = s->shape[0] * s->shape[1] * s->shape[2];
    int fits = DIM(active, 0) >= rounds * s->exchanges && p->vectors == s->count;
    for (idx k = 0; k < p->vectors; k++) fits &= p->widths[k] == p->widths[0];
    idx each = p->realizations * p->row_size;
    idx leaving = p->leaving_starts[p->destinations] * each, arriving = p->arriving_starts[p->origins] * each;
    require(call, fits && Py_MAX(leaving, arriving) <= INT32_MAX, "the links do not fit the lanes");
    int *counts = scratch(call, sizeof(int) * (2 * (p->destinations + p->origins) + 1));
    double *sent = writable(call, item[3], leaving), *received = writable(call, item[4], arriving);
    make_room(call, p, &s->links, NULL, -1);
    if (call->failed) return;
    int *due = counts + 2 * p->destinations;
    s->message = (Message){sent, received, counts, counts + p->destinations, due, due + p->origins};
    read_collective(call, s, item[5]);
}

/* A few agents at a time, or a few rows of one. */
static void step_sensors(const Stretch *s, const Lane *lane, const double *rates, const double *w, double *g) {
    idx dim = s->shape[2], each = s->shape[1] * dim;
    idx agents = Py_MAX(1, PIECE / each), piece = agents > 1 ? each : Py_MAX(1, PIECE / dim) * dim;
    for (idx agent = 0; agent < s->shape[0]; agent += agents)
        for (idx start = 0; start < each; start += piece) {
            idx count = Py_MIN(agents, s->shape[0] - agent), size = Py_MIN(piece, each - start);
            idx at = agent * each + start;
            pull_toward(w + at, lane->centres + at, lane->curvatures + agent, s->noise ? s->noise + at : NULL,
                        count, size, g);
            if (lane->total) add_weighted(lane->total + at, w + at, rates[1], count * size);
            apply_rule(lane->rule, (Step){w + at, g, rates[0], lane->z + at, count * size, dim});
        }
}

/* One row, from the oracle's answer for it. A box takes a long row in pieces. Returns whether it was finite. */
static int step_row(const Stretch *s, const Lane *lane, const double *rates, const double *w, idx row,
                    const double *answer, double *noisy) {
    idx dim = s->shape[2], agent = row / s->shape[1], repeat = row % s->shape[1];
    idx piece = lane->rule.kind == BOX ? PIECE : dim;
    double *sums = repeat < s->levels ? lane->sums + (2 * agent * s->levels + repeat) * dim : NULL;
    double *products = sums ? lane->products + 3 * (agent * s->levels + repeat) : NULL;
    for (idx start = 0; start < dim; start += piece) {
        idx size = Py_MIN(piece, dim - start), at = row * dim + start;
        const double *g = answer + start;
        if (!is_finite(g, size)) return 0;
        for (idx k = 0; lane->tilt && k < size; k++) noisy[k] = g[k] + lane->tilt[agent * dim + start + k];
        if (lane->tilt) g = noisy;
        for (idx k = 0; s->noise && k < size; k++) noisy[k] = g[k] + s->noise[at + k];
        if (s->noise) g = noisy;
        if (sums) add_to_tally(sums + start, sums + s->levels * dim + start, products, w + at, g, size, lane->squares);
        if (lane->total) add_weighted(lane->total + at, w + at, rates[1], size);
        Rule rule = lane->rule;
        rule.first += rule.first_stride * start, rule.second += rule.second_stride * start;
        apply_rule(rule, (Step){w + at, g, rates[0], lane->z + at, size, size});
    }
    if (sums) products[2] += 1;
    return 1;
}

/* Hands Python the exception that is set, or else an answer that is not finite. */
static int report(const Stretch *s, idx index, idx t, PyObject *w, idx agent, PyObject *answer) {
    PyObject *type, *error, *traceback;
    PyErr_Fetch(&type, &error, &traceback);
    if (type) PyErr_NormalizeException(&type, &error, &traceback);
    if (error && traceback) PyException_SetTraceback(error, traceback);
    PyObject *survives = PyObject_CallFunction(s->on_error, "nnOnO", index, t, w, agent, answer ? answer : error);
    Py_XDECREF(type), Py_XDECREF(error), Py_XDECREF(traceback);
    int ending = !survives ? RAISED : survives == Py_True ? OVERFLOWED : FAILED;
    Py_XDECREF(survives);
    return ending;
}

static int step_oracle(const Stretch *s, idx index, const double *rates, Array *points, idx t, double *noisy) {
    const Lane *lane = s->lanes + index;
    const double *w = DATA(double, points);
    idx dim = s->shape[2], rows = lane->is_batched ? s->shape[1] : 1;
    if (lane->begin) {
        PyObject *none = PyObject_CallFunction(lane->begin, "n", t);
        if (!none) return RAISED;
        Py_DECREF(none);
    }
    for (idx row = 0; row < s->shape[0] * s->shape[1]; row += rows) {
        idx agent = row / s->shape[1];
        PyObject *answer = answer_at(PyTuple_GET_ITEM(lane->oracles, agent), w + row * dim, rows * dim, lane->convert, agent);
        int finite = answer != NULL;
        for (idx k = 0; finite && k < rows; k++)
            finite = step_row(s, lane, rates, w, row + k, DATA(double, (Array *)answer) + k * dim, noisy);
        int ending = finite ? SOUND : report(s, index, t, (PyObject *)points, agent, answer);
        Py_XDECREF(answer);
        if (ending) return ending;
    }
    return SOUND;
}

static void fill(double *x, idx size, double value) {
    for (idx k = 0; k < size; k++) x[k] = value;
}

/* Sets the lane's z. `worst` is how the lanes before it have ended, and the result includes this one. */
static int step_lane(const Stretch *s, idx index, idx round, idx t, Array *w, double *g, int worst) {
    const Lane *lane = s->lanes + index;
    const double *rates = s->table + 2 * (round * s->count + index);
    int ending = worst >= FAILED ? worst : SOUND;
    if (!ending && lane->oracles) ending = step_oracle(s, index, rates, w, t, g);
    else if (!ending) step_sensors(s, lane, rates, DATA(double, w), g);
    if (ending) fill(lane->z, s->size, ending == OVERFLOWED ? NAN : 0.0);
    return Py_MAX(worst, ending);
}

static void fill_counts(const Stretch *s, const idx *starts, const idx *links, idx ranks, int *counts, int *offsets) {
    for (idx rank = 0, offset = 0; rank < ranks; offset += counts[rank++])
        counts[rank] = numbers_on(s->plan, &s->links, starts + rank, links), offsets[rank] = offset;
}

/* Sends every lane's z in the stretch's exchange of this number. Returns MPI's error code. */
static int send_all(Stretch *s, idx number) {
    const Plan *p = s->plan;
    Message *m = &s->message;
    s->links.active = s->active + number * s->active_stride;
    s->links.phase = (s->first_phase + number) % p->phases;
    s->arrivals += find_arrivals(p, &s->links, m->received);
    if (!s->mpi.blocking) return 0;
    pack_rows(p, &s->links, s->messages, m->sent);
    fill_counts(s, p->leaving_starts, p->leaving_link, p->destinations, m->sent_counts, m->sent_offsets);
    fill_counts(s, p->arriving_starts, p->arriving_link, p->origins, m->received_counts, m->received_offsets);
    s->counters[WAITING] = 1;
    PyThreadState *state = s->calls_python ? PyEval_SaveThread() : NULL;
    double started = now();
    int error = exchange(&s->mpi, m);
    s->counters[SECONDS] += now() - started;
    if (state) PyEval_RestoreThread(state);
    s->counters[WAITING] = 0;
    return error;
}

/* `root` is Chebyshev's, or 0 for a plain exchange. */
static void mix_lane(const Stretch *s, idx index, double root, double *w) {
    const double *z = s->lanes[index].z;
    idx size = s->levels * s->shape[2];
    mix_into(s->plan, &s->links, z, index * size, size, w);
    for (idx k = 0; root && k < s->size; k++) w[k] = (w[k] - root * z[k]) / (1 - root);
}

/* A round's exchanges, up to the mixing of the last one. */
static int gossip(Stretch *s, idx round) {
    int error = send_all(s, round * s->exchanges);
    for (idx k = 1; !error && k < s->exchanges; k++) {
        for (idx index = 0; index < s->count; index++) {
            mix_lane(s, index, s->roots[k - 1], DATA(double, s->w));
            memcpy(s->lanes[index].z, DATA(double, s->w), s->size * sizeof(double));
        }
        error = send_all(s, round * s->exchanges + k);
    }
    s->counters[ROUNDS] += 1;
    return error;
}

static void draw(const Stretch *s, idx t) {
    idx shape[4] = {1, s->shape[0], s->shape[1], s->shape[2]};
    if (s->noise) draw_noise(s->noise, shape, s->keys, t, s->deviations, s->levels, s->words);
}

/* Each lane lets go of its w as soon as it has a z, so that no more than one is ever extra. */
static int first_steps(Call *call, Stretch *s, PyObject *points, idx t, double *g) {
    int worst = SOUND;
    draw(s, t);
    for (idx index = 0; index < s->count && worst != RAISED; index++) {
        int before = call->count;
        PyObject *given = hold(call, PyList_GetItem(points, index));
        Py_XINCREF(given);
        Array *w = input(call, given, NPY_DOUBLE, 3);
        PyObject *z = shaped(call, s, w) ? new_doubles(3, s->shape) : NULL;
        if (!z) return RAISED;
        PyTuple_SET_ITEM(s->messages, index, z);
        s->lanes[index].z = DATA(double, (Array *)z);
        worst = step_lane(s, index, 0, t, w, g, worst);
        while (call->count > before) Py_DECREF(call->held[--call->count]);
        Py_INCREF(Py_None);
        if (PyList_SetItem(points, index, Py_None)) return RAISED;
    }
    return worst;
}

KERNEL(take_rounds, 9) {
    Stretch s = {.on_error = args[8]};
    PyObject *lanes = hold(call, PySequence_Tuple(args[0])), *points = args[2], *owner = hold(call, PyList_New(0));
    Array *table = input(call, args[1], NPY_DOUBLE, 3), *roots = input(call, args[6], NPY_DOUBLE, 1);
    idx first = whole(call, args[3], 1, NPY_MAX_INTP / 2);
    s.counters = writable(call, args[7], 3);
    if (call->failed) return NULL;
    idx rounds = DIM(table, 0);
    s.count = PyTuple_GET_SIZE(lanes), s.table = DATA(double, table);
    s.exchanges = SIZE(roots), s.roots = DATA(double, roots);
    int fits = rounds && s.exchanges && DIM(table, 1) == s.count && DIM(table, 2) == 2;
    if (!require(call, fits && PyList_Check(points) && PyList_GET_SIZE(points) == s.count, "the table does not fit"))
        return NULL;
    read_links(call, &s, args[5], rounds);
    s.lanes = scratch(call, s.count * sizeof(Lane));
    for (idx k = 0; !call->failed && k < s.count; k++) read_lane(call, &s, owner, PyTuple_GET_ITEM(lanes, k), s.lanes + k);
    if (!call->failed) read_noise(call, &s, args[4]);
    Array *g = fresh(call, NPY_DOUBLE, 1, (idx[]){Py_MAX(2 * PIECE, s.shape[2])});
    if (call->failed || !(s.messages = hold(call, PyTuple_New(s.count)))) return NULL;
    int worst = first_steps(call, &s, points, first, DATA(double, g));
    if (worst == RAISED || !(s.w = fresh(call, NPY_DOUBLE, 3, s.shape))) return hold(call, NULL);

    /* A lane is mixed and takes its next step at once, while its w is still in cache. */
    double last_root = s.roots[s.exchanges - 1];
    PyThreadState *state = s.calls_python ? NULL : PyEval_SaveThread();
    idx done = 0;
    int error;
    while (!(error = gossip(&s, done)) && ++done < rounds && worst == SOUND) {
        draw(&s, first + done);
        for (idx index = 0; index < s.count; index++) {
            mix_lane(&s, index, last_root, DATA(double, s.w));
            worst = step_lane(&s, index, done, first + done, s.w, DATA(double, g), worst);
        }
        if (worst == RAISED) return hold(call, NULL); /* only a call of Python's raises, with the lock held */
    }
    if (state) PyEval_RestoreThread(state);

    /* Each lane's last w takes the place of the z before it. */
    PyObject *mixed = hold(call, PyList_New(0)), *room = (PyObject *)s.w;
    for (idx index = 0; mixed && !error && index < s.count; index++) {
        mix_lane(&s, index, last_root, DATA(double, (Array *)room));
        if (PyList_Append(mixed, room)) return hold(call, NULL);
        room = PyTuple_GET_ITEM(s.messages, index);
    }
    return mixed ? hold(call, Py_BuildValue("nOni", done, mixed, s.arrivals, error)) : NULL;
}
