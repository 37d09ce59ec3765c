/* Box-Muller in single precision: `pairs` cosines, and then as many sines. */
LOOP(normals)(uint64_t key, idx pairs, uint64_t *restrict words, float *restrict out) {
    for (idx k = 0; k < pairs; k++) {
        key += STRIDE;
        words[k] = scramble(key);
    }
    const Half *radii = (const Half *)words, *angles = radii + pairs;
    for (idx k = 0; k < pairs; k++) {
        float radius = sqrtf(-2.0f * logarithm((fabsf((float)radii[k]) + 0.5f) * 0x1p-31f));
        /* The top two bits pick the nearest quarter turn, and Taylor's series does the rest. */
        uint32_t turn = (uint32_t)angles[k], quarter = (turn + (1u << 29)) >> 30;
        float x = (float)(int32_t)(turn - (quarter << 30)) * (float)(M_PI * 0x1p-31), y = x * x;
        float sine = x + x * y * (-1.0f / 6 + y * (1.0f / 120 + y * (-1.0f / 5040 + y * (1.0f / 362880))));
        float cosine = 1 + y * (-0.5f + y * (1.0f / 24 + y * (-1.0f / 720 + y * (1.0f / 40320))));
        float along = quarter & 1 ? -sine : cosine, across = quarter & 1 ? cosine : sine;
        radius = quarter & 2 ? -radius : radius;
        out[k] = radius * along;
        out[pairs + k] = radius * across;
    }
}

LOOP(noise)(double *restrict block, const idx *shape, const uint64_t *keys, idx first,
            const double *deviations, idx levels, uint64_t *words, float *restrict draw) {
    idx count = shape[2] / levels * shape[3], run = levels == 1 ? count : shape[3];
    for (idx round = 0; round < shape[0]; round++)
        for (idx agent = 0; agent < shape[1]; agent++) {
            WIDE(normals)(refine(keys[agent], first + round), (count + 3) / 4 * 2, words, draw);
            for (idx start = 0; start < count; start += run)
                for (idx level = 0; level < levels; level++, block += run)
                    for (idx k = 0; k < run; k++) block[k] = draw[start + k] * deviations[level];
        }
}

LOOP(random_links)(const idx *numbers, idx links, const uint64_t *restrict keys, idx count,
                   double probability, npy_bool *restrict active) {
    for (idx link = 0; link < links; link++)
        for (idx k = 0; k < count; k++)
            *active++ = unit(refine(keys[k], numbers[link])) < probability;
}

/* A strip of keys at a time, so that their salts serve every link while they are in cache. */
LOOP(half_links)(const idx *numbers, idx links, const uint64_t *keys, idx count, Feistel table,
                 npy_bool *restrict active) {
    uint32_t salts[2 * MOST_PASSES][STRIP], turns[STRIP], rows[STRIP], columns[STRIP];
    uint32_t total = table.total, half = (total + 1) / 2;
    for (idx first = 0; first < count; first += STRIP) {
        idx size = count - first < STRIP ? count - first : STRIP;
        for (int pass = 0; pass < table.passes; pass++)
            for (idx k = 0; k < size; k++) {
                uint64_t word = refine(keys[first + k], pass);
                salts[2 * pass][k] = (uint32_t)word;
                salts[2 * pass + 1][k] = word >> 32;
            }
        for (idx k = 0; k < size; k++) turns[k] = (int32_t)(unit(keys[first + k]) * total);
        for (idx link = 0; link < links; link++) {
            uint32_t row = numbers[link] / table.columns, column = numbers[link] % table.columns;
            for (idx k = 0; k < size; k++) rows[k] = row, columns[k] = column;
            for (int pass = 0; pass < table.passes; pass++)
                for (idx k = 0; k < size; k++)
                    stir(table, rows + k, columns + k, salts[2 * pass][k], salts[2 * pass + 1][k]);
            /* The few places past the end go through again, all of them in each turn. */
            uint16_t late[STRIP];
            idx left = 0;
            for (idx k = 0; k < size; k++) {
                late[left] = k;
                left += rows[k] * table.columns + columns[k] >= total;
            }
            while (left) {
                idx still = 0;
                for (int pass = 0; pass < table.passes; pass++)
                    for (idx j = 0; j < left; j++) {
                        idx k = late[j];
                        stir(table, rows + k, columns + k, salts[2 * pass][k], salts[2 * pass + 1][k]);
                    }
                for (idx j = 0; j < left; j++) {
                    idx k = late[still] = late[j];
                    still += rows[k] * table.columns + columns[k] >= total;
                }
                left = still;
            }
            for (idx k = 0; k < size; k++)
                active[link * count + first + k] =
                    wrap(rows[k] * table.columns + columns[k] + turns[k], total) < half;
        }
    }
}
