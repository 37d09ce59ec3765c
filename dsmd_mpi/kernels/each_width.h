/* Compiles the file LOOPS once for each vector width. WIDEST picks among them at run time. */
#define LOOP(name) static TARGET void WIDE(name)

#define TARGET
#define WIDE(name) name##_128
#define LANES 2
#include LOOPS
#undef TARGET
#undef WIDE
#undef LANES

#ifdef __x86_64__
#define TARGET __attribute__((target("avx2")))
#define WIDE(name) name##_256
#define LANES 4
#include LOOPS
#undef TARGET
#undef WIDE
#undef LANES

#ifdef __clang__
#define TARGET __attribute__((target("avx512f,avx512dq,avx512vl,avx512bw"), min_vector_width(512)))
#else
#define TARGET __attribute__((target("avx512f,avx512dq,avx512vl,avx512bw,prefer-vector-width=512")))
#endif
#define WIDE(name) name##_512
#define LANES 8
#include LOOPS
#endif
