LOOP(all_finite)(const double *x, idx size, int *finite) {
    int64_t bad = 0;
    for (idx k = 0; k < size; k++) bad |= !(fabs(x[k]) < INFINITY);
    *finite = !bad;
}

LOOP(tally)(double *first, double *second, double *products, const double *w, const double *g, idx dim, int squares) {
    for (idx start = 0; start < dim; start += CACHED) {
        idx end = Py_MIN(dim, start + CACHED);
        for (idx k = start; k < end; k++) first[k] += g[k], second[k] += squares ? g[k] * g[k] : w[k];
        products[0] += dot(g + start, w + start, end - start);
        products[1] += dot(g + start, g + start, end - start);
    }
}
