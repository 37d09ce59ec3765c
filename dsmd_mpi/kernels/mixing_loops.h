/* out = the sum of the terms, for as many whole vectors as are left from k on. */
#define WEIGH(lanes)                                                                           \
    for (; k + lanes <= size; k += lanes) {                                                    \
        typedef double Lanes __attribute__((vector_size(8 * lanes), aligned(8)));              \
        Lanes sum = *(const Lanes *)(own + k) * diagonal;                                      \
        for (idx j = 0; j < slots; j++) sum += *(const Lanes *)(rows[j] + k) * weights[j];     \
        *(Lanes *)(out + k) = sum;                                                             \
    }

/* One agent's sums for one vector. `slots` is a constant where it can be, to unroll the loops. */
INLINE TARGET void WIDE(mix_agent)(const Plan *p, const Round *r, idx agent, idx slots,
                                   const Source *sources, const double *own, idx size,
                                   double *restrict out, const double **restrict rows,
                                   double *restrict weights, const double **restrict next) {
    double diagonal = p->diagonal[r->phase * p->agents + agent];
    for (idx j = 0; j < slots; j++) next[j] = sources[j].first;
    for (idx realization = 0; realization < p->realizations; realization++) {
        for (idx j = 0; j < slots; j++) {
            /* Tables and no branches, because links are active at random. */
            int on = sources[j].active[realization * r->realization_stride] != 0;
            const double *either[2] = {own, next[j]};
            rows[j] = either[on];
            weights[j] = sources[j].weight[on];
            next[j] += sources[j].advance[on];
        }
        idx k = 0;
        WEIGH(LANES)
        if (LANES > 4) WEIGH(4)
        WEIGH(2) WEIGH(1)
        own += size, out += size;
    }
}

LOOP(mix_vector)(const Plan *p, const Round *r, const double *vector, idx offset, idx size,
                 double *out) {
    for (idx agent = 0; agent < p->agents; agent++) {
        idx slots = p->slot_starts[agent + 1] - p->slot_starts[agent];
        idx start = agent * p->realizations * size;
        const double *rows[2], *next[2];
        double weights[2];
        Source pair[2];
        find_sources(p, r, agent, vector, offset, size, slots == 2 ? pair : r->sources);
        if (slots == 2)
            WIDE(mix_agent)(p, r, agent, 2, pair, vector + start, size, out + start, rows, weights, next);
        else
            WIDE(mix_agent)(p, r, agent, slots, r->sources, vector + start, size, out + start,
                            r->rows, r->weights, r->rows + slots);
    }
}

LOOP(add_flow)(double *restrict out, const double *theirs, const double *own, double factor, idx dim) {
    for (idx k = 0; k < dim; k++) out[k] += factor * (theirs[k] - own[k]);
}
