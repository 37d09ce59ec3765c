/* Each loop stops at a row that does not exist or points outside, and clears `sound`. */

LOOP(products)(Matrix m, const idx *chosen, idx groups, idx each, const double *w, double *out,
               int *sound) {
    for (idx group = 0; group < groups; group++, w += m.dim)
        for (idx k = 0; k < each; k++) {
            Row row;
            if (!find_row(m, *chosen++, &row)) return (void)(*sound = 0);
            *out++ = row_dot(row, w);
        }
}

LOOP(sums)(Matrix m, const idx *chosen, idx groups, idx each, const double *weights,
           double *restrict out, int *sound) {
    memset(out, 0, groups * m.dim * sizeof(double));
    for (idx group = 0; group < groups; group++, out += m.dim)
        for (idx j = 0; j < each; j++) {
            Row row;
            double weight = *weights++;
            if (!find_row(m, *chosen++, &row)) return (void)(*sound = 0);
            if (row.columns)
                for (idx k = 0; k < row.size; k++) out[row.columns[k]] += weight * row.values[k];
            else
                for (idx k = 0; k < row.size; k++) out[k] += weight * row.values[k];
        }
}

LOOP(forms)(Matrix m, const double *gain, double *out, int *sound) {
    for (idx j = 0; j < m.count; j++) {
        Row row;
        if (!find_row(m, j, &row)) return (void)(*sound = 0);
        double sum = 0;
        for (idx k = 0; k < row.size; k++)
            sum += row.values[k] * row_dot(row, gain + (row.columns ? row.columns[k] : k) * m.dim);
        out[j] = sum;
    }
}

/* x -= change K row, for a whole K. A strip of x stays in registers while K's rows go by. */
INLINE TARGET void WIDE(push)(Row row, double change, const double *gain, idx dim, double *x) {
    typedef double Lanes __attribute__((vector_size(8 * LANES), aligned(8)));
    idx at = 0;
#define STRIPS(count)                                                                   \
    for (; at + count * LANES <= dim; at += count * LANES) {                            \
        Lanes sums[count] = {0};                                                        \
        for (idx k = 0; k < row.size; k++) {                                            \
            const Lanes *line = (const Lanes *)(gain + row.columns[k] * dim + at);      \
            for (int j = 0; j < count; j++) sums[j] += line[j] * row.values[k];         \
        }                                                                               \
        for (int j = 0; j < count; j++) ((Lanes *)(x + at))[j] -= sums[j] * change;     \
    }
    STRIPS(8) STRIPS(4) STRIPS(2) STRIPS(1)
    for (; at < dim; at++) {
        double sum = 0;
        for (idx k = 0; k < row.size; k++) sum += gain[row.columns[k] * dim + at] * row.values[k];
        x[at] -= sum * change;
    }
}

LOOP(sweep)(Matrix m, Sweep s, const idx *order, idx count, double *alpha, double *x, int *sound) {
    double moved = 0, along = 0, size = 0;
    if (s.shift) along = dot(s.shift, x, m.dim), size = dot(s.shift, s.pushed, m.dim);
    for (idx turn = 0; turn < count; turn++) {
        idx j = order[turn];
        Row row;
        if (!find_row(m, j, &row)) return (void)(*sound = 0);
        if (turn + 8 < count) look_ahead(m, s, alpha, order[turn + 4], order[turn + 8]);
        double overlap = s.shift ? s.overlap[j] : 0, u = row_dot(row, x) + moved * overlap - along;
        if (s.offsets) u += s.offsets[j];
        double weight = s.weights ? s.weights[j] : 1;
        double change = dual_step(s.step, u, s.y[j], alpha[j], weight * s.curvature[j]) - alpha[j];
        if (change == 0) continue;
        alpha[j] += change;
        change *= weight;
        if (s.whole_gain)
            WIDE(push)(row, change, s.gain, m.dim, x);
        else if (row.columns)
            for (idx k = 0; k < row.size; k++)
                x[row.columns[k]] -= change * row.values[k] * s.gain[row.columns[k]];
        else
            for (idx k = 0; k < row.size; k++) x[k] -= change * row.values[k] * s.gain[k];
        moved += change;
        along += change * (size - overlap);
    }
    for (idx k = 0; s.shift && k < m.dim; k++) x[k] += moved * s.pushed[k];
}
