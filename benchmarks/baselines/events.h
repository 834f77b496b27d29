/* What the baselines of bench_events.py share: waiting times, and a periodic square. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "xoshiro.h"

/* Exponential with mean 1, by the ziggurat of Marsaglia and Tsang (2000). */
#define TAIL 7.69711747013104972
static double layer_width[257], layer_height[257];

static void build_ziggurat(void) {
    double area = (TAIL + 1) * exp(-TAIL);
    layer_width[0] = TAIL + 1, layer_width[1] = TAIL;
    for (int i = 1; i < 255; i++)
        layer_width[i + 1] = -log(exp(-layer_width[i]) + area / layer_width[i]);
    for (int i = 0; i <= 256; i++) layer_height[i] = exp(-layer_width[i]);
}

static inline __attribute__((always_inline)) double waiting_time(rng_t *rng) {
    for (;;) {
        uint64_t word = rng_bits(rng);
        int layer = word & 255;
        double x = (int64_t)(word >> 11) * 0x1p-53 * layer_width[layer];
        if (__builtin_expect(x < layer_width[layer + 1], 1)) return x;
        if (layer == 0) return TAIL - log(1 - rng_uniform(rng));
        double rise = layer_height[layer + 1] - layer_height[layer];
        if (layer_height[layer] + rng_uniform(rng) * rise < exp(-x)) return x;
    }
}

/* A choice in 0..n-1 from the top of a word. What is left of the word serves the next choice, so
 * one draw makes a whole event; the bias is the product of the n over 2^64. */
static inline uint32_t take(uint64_t *word, uint32_t n) {
    uint32_t choice = (unsigned __int128)*word * n >> 64;
    *word *= n;
    return choice;
}

static inline uint32_t take_direction(uint64_t *word) {
    uint32_t direction = *word >> 62;
    *word <<= 2;
    return direction;
}

static inline double fraction(uint64_t word) { return (int64_t)(word >> 11) * 0x1p-53; }

/* A uniform word is below this with the given chance. */
static inline uint64_t threshold(double chance) {
    return chance >= 1 ? UINT64_MAX : (uint64_t)(chance * 0x1p64);
}

/* A site is x + 256 y, whatever the side, so that a step is two look-ups in small tables. */
#define ROW 256
static uint32_t side, sites;
static uint8_t state[ROW * ROW];
static uint16_t step_x[4][ROW], step_y[4][ROW];

static inline void build_square(int length) {
    static const int dx[4] = {1, -1, 0, 0}, dy[4] = {0, 0, 1, -1};
    if (length < 3 || length > ROW) fputs("the side must be 3 to 256\n", stderr), exit(2);
    side = length, sites = side * side;
    for (int direction = 0; direction < 4; direction++)
        for (int i = 0; i < length; i++) {
            step_x[direction][i] = (i + dx[direction] + length) % length;
            step_y[direction][i] = (i + dy[direction] + length) % length * ROW;
        }
}

static inline uint32_t nth_site(uint32_t n) { return n % side + n / side * ROW; }

static inline uint32_t take_site(uint64_t *word) {
    uint32_t x = take(word, side);
    return x + ROW * take(word, side);
}

static inline uint32_t neighbour(uint32_t site, int direction) {
    uint32_t x = site % ROW, y = site / ROW;
    if (__builtin_constant_p(direction))
        return direction < 2 ? step_x[direction][x] + y * ROW : x + step_y[direction][y];
    return step_x[direction][x] + step_y[direction][y];
}

static inline double cpu_seconds(void) { return (double)clock() / CLOCKS_PER_SEC; }
