LOOP(pull)(const double *w, const double *centres, const double *curvatures, const double *noise,
           idx agents, idx each, double *restrict g) {
    for (idx agent = 0; agent < agents; agent++) {
        double curvature = curvatures[agent];
        idx k = agent * each, ends[2] = {k + to_line(g + k, each), k + each};
        for (int part = 0; part < 2; part++)
            for (; k < ends[part]; k++)
                g[k] = noise ? (w[k] - centres[k]) * curvature + noise[k] : (w[k] - centres[k]) * curvature;
    }
}

LOOP(accumulate)(double *total, const double *x, double weight, idx size) {
    idx head = to_line(total, size);
    for (idx k = 0; k < head; k++) total[k] += weight * x[k];
    for (idx k = head; k < size; k++) total[k] += weight * x[k];
}

/* z = w - eta g between two bounds. A NaN stays one. */
LOOP(move)(Step s, double lower, double upper) {
    const double *w = s.w, *g = s.g;
    double *restrict z = s.z;
    for (idx first = 0, each = s.etas ? s.dim : s.size; first < s.size; first += each) {
        double eta = s.etas ? *s.etas++ : s.eta;
        for (idx k = first; k < first + each; k++) z[k] = between(g ? w[k] - eta * g[k] : w[k], lower, upper);
    }
}

LOOP(lengths)(const double *w, const double *from, const double *theta, const double *dual, idx rows, idx dim,
              double *out) {
    double move[CACHED], dual_move[CACHED];
    int is_same = w == theta && from == dual;
    for (idx row = 0; row < rows; row++) {
        double sum = 0;
        for (idx at = row * dim, end = at + dim; at < end; at += CACHED) {
            idx size = Py_MIN(CACHED, end - at);
            for (idx k = 0; from && k < size; k++) move[k] = w[at + k] - from[at + k];
            for (idx k = 0; from && !is_same && k < size; k++) dual_move[k] = theta[at + k] - dual[at + k];
            sum += from ? dot(move, is_same ? move : dual_move, size) : dot(w + at, theta + at, size);
        }
        out[row] = sqrt(fabs(sum));
    }
}

LOOP(box)(Step s, const double *lower, idx lower_stride, const double *upper, idx upper_stride) {
    WIDE(move)(s, lower_stride ? -INFINITY : *lower, upper_stride ? INFINITY : *upper);
    for (double *z = s.z; (lower_stride || upper_stride) && z < s.z + s.size; z += s.dim)
        for (idx k = 0; k < s.dim; k++)
            z[k] = between(z[k], lower[k * lower_stride], upper[k * upper_stride]);
}

LOOP(ball)(Step s, double radius) {
    WIDE(move)(s, -INFINITY, INFINITY);
    for (double *z = s.z; z < s.z + s.size; z += s.dim) {
        double norm = sqrt(dot(z, z, s.dim));
        if (norm == INFINITY) { /* the squares overflowed */
            norm = 0;
            for (idx k = 0; k < s.dim; k++) norm = hypot(norm, z[k]);
        }
        if (norm <= radius) continue;
        double factor = radius / norm;
        for (idx k = 0; k < s.dim; k++) z[k] *= factor;
    }
}

/* Rows are taken LANES at a time, one in each lane, so that short rows fill the vectors too.
   A lane adds its row in order, which makes the bits the same for every width and position. */
#define Lanes WIDE(Lanes)
#define Flags WIDE(Flags)
typedef double Lanes __attribute__((vector_size(8 * LANES), aligned(8)));
typedef int64_t Flags __attribute__((vector_size(8 * LANES), aligned(8)));
#define CHOOSE(flags, yes, no) ((Lanes)(((Flags)(yes) & (flags)) | ((Flags)(no) & ~(flags))))

INLINE TARGET void WIDE(to_lanes)(const double *x, idx rows, idx dim, Lanes *restrict out) {
    if (rows >= LANES)
        for (idx k = 0; k < dim; k++) {
            Lanes column;
            for (int lane = 0; lane < LANES; lane++) column[lane] = x[lane * dim + k];
            out[k] = column;
        }
    else
        for (idx k = 0; k < dim; k++)
            for (int lane = 0; lane < LANES; lane++) out[k][lane] = x[(lane < rows ? lane : 0) * dim + k];
}

/* Michelot's iteration for the threshold, measured from each row's top entry. */
LOOP(short_simplex)(Step s, double total, int absolute) {
    Lanes x[SHORT_ROW], zero = {0};
    for (idx first = 0; first < s.size; first += LANES * s.dim) {
        idx rows = (s.size - first) / s.dim;
        WIDE(to_lanes)(s.z + first, rows, s.dim, x);
        Lanes top = zero - INFINITY, level = zero - total, size = zero;
        for (idx k = 0; k < s.dim; k++) {
            if (absolute) x[k] = (Lanes)((Flags)x[k] & INT64_MAX), size += x[k];
            top = CHOOSE((x[k] > top) | (x[k] != x[k]), x[k], top);
        }
        for (int rising = 1; rising;) {
            Lanes sum = zero, count = zero;
            for (idx k = 0; k < s.dim; k++) {
                Flags above = x[k] - top > level;
                sum += CHOOSE(above, x[k] - top, zero);
                count += CHOOSE(above, zero + 1, zero);
            }
            Lanes next = (sum - total) / count;
            Flags rises = next > level;
            level = CHOOSE(rises, next, level);
            rising = 0;
            for (int lane = 0; lane < LANES; lane++) rising |= rises[lane];
        }
        for (idx lane = 0; lane < LANES && lane < rows; lane++)
            if (!absolute || size[lane] > total)
                cut(s.z + first + lane * s.dim, s.dim, top[lane], level[lane], absolute);
    }
}

/* With `absolute`, the projection is onto the l1 ball. */
LOOP(simplex)(Step s, double total, int absolute) {
    WIDE(move)(s, -INFINITY, INFINITY);
    if (s.dim <= SHORT_ROW) return WIDE(short_simplex)(s, total, absolute);
    for (double *z = s.z; z < s.z + s.size; z += s.dim) {
        double top = -INFINITY, level = -total, size = 0;
        for (idx k = 0; k < s.dim; k++) {
            double x = absolute ? fabs(z[k]) : z[k];
            top = x > top || x != x ? x : top;
            size += x;
        }
        if (absolute && !(size > total)) continue;
        for (;;) {
            double sum = 0;
            idx count = 0;
            for (idx k = 0; k < s.dim; k++) {
                double x = (absolute ? fabs(z[k]) : z[k]) - top;
                sum += x > level ? x : 0;
                count += x > level;
            }
            if (!((sum - total) / count > level)) break;
            level = (sum - total) / count;
        }
        cut(z, s.dim, top, level, absolute);
    }
}

/* In pieces that stay in cache between the passes. */
LOOP(entropic)(Step s, double floor) {
    idx piece = s.dim * (1 + 1024 / s.dim);
    for (idx first = 0; first < s.size; first += piece) {
        idx size = s.size - first < piece ? s.size - first : piece;
        const double *w = s.w + first, *g = s.g + first;
        double *restrict z = s.z + first;
        for (idx row = 0; row < size; row += s.dim) {
            double least = g[row];
            for (idx k = 1; k < s.dim; k++) least = g[row + k] < least ? g[row + k] : least;
            for (idx k = 0; k < s.dim; k++) z[row + k] = least;
        }
        for (idx k = 0; k < size; k++)
            z[k] = exponential((z[k] - g[k]) * s.eta) * (w[k] < floor ? floor : w[k]);
        for (idx row = 0; row < size; row += s.dim) {
            double sum = 0;
            for (idx k = 0; k < s.dim; k++) sum += z[row + k];
            double factor = 1 / sum;
            for (idx k = 0; k < s.dim; k++) z[row + k] *= factor;
        }
        for (idx k = 0; k < size; k++) z[k] = z[k] < floor ? floor : z[k];
    }
}

LOOP(log_step)(Step s, const double *steps, double depth, double *restrict out) {
    for (idx row = 0; row < s.size; row += s.dim) {
        const double *theta = s.w + row, *y = s.g + row;
        double *restrict logs = s.z + row, *restrict z = out + row;
        double eta = *steps++, top = -INFINITY, total = 0;
        for (idx k = 0; k < s.dim; k++) logs[k] = theta[k] - eta * y[k];
        for (idx k = 0; k < s.dim; k++) top = logs[k] > top ? logs[k] : top;
        for (idx k = 0; k < s.dim; k++) {
            logs[k] = between(logs[k] - top, -depth, 0);
            z[k] = exponential(logs[k]);
        }
        for (idx k = 0; k < s.dim; k++) total += z[k];
        double shift = log(total), factor = 1 / total;
        for (idx k = 0; k < s.dim; k++) logs[k] -= shift, z[k] *= factor;
    }
}
#undef Lanes
#undef Flags
