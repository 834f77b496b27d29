/* Seven models at one point of a periodic square, each with the algorithm that suits it.
 *
 * Usage: events_dense MODEL SIDE DURATION PARAMETER..., in the order of bench_events.py's table.
 * Prints sites x time per CPU second, and the mean and variance of the last state's density over
 * the second half.
 * Each model advances from one sample to the next, exactly: either it makes a Poisson number of
 * attempts at random sites, or it lists the sites by state and draws each waiting time.
 */
#include "events.h"

#define SAMPLE_EVERY 10
static double parameter[4], now;

/* How many attempts fall between two samples, at this rate a site. Inverts from the mode outward. */
static long attempts(rng_t *rng, double rate) {
    double mean = rate * sites * SAMPLE_EVERY;
    long mode = mean;
    for (;;) { /* again, if rounding left the chances short of the draw */
        double up = exp(mode * log(mean) - mean - lgamma(mode + 1)), down = up;
        double u = rng_uniform(rng) - up;
        if (u < 0) return mode;
        for (long away = 1; up > 1e-20; away++) {
            if ((u -= up *= mean / (mode + away)) < 0) return mode + away;
            if ((u -= down *= (mode - away + 1) / mean) < 0) return mode - away;
        }
    }
}

static inline int sum_around(uint32_t site, int shift) {
    return (state[neighbour(site, 0)] >> shift) + (state[neighbour(site, 1)] >> shift) +
           (state[neighbour(site, 2)] >> shift) + (state[neighbour(site, 3)] >> shift);
}

/* Birth, at 1 or more. No branch: an empty site copies a neighbour, and a full one may die. */
static rng_t contact(rng_t rng) {
    uint64_t death = threshold(1 / parameter[0]);
    for (long left = attempts(&rng, parameter[0]); left--;) {
        uint64_t word = rng_bits(&rng);
        uint32_t site = take_site(&word), here = state[site];
        uint32_t there = state[neighbour(site, take_direction(&word))];
        state[site] = (here & (word >= death)) | (~here & there);
    }
    return rng;
}

/* Walker's alias table of exp(-distance / reach), over every other site. */
static struct { uint32_t keep; uint16_t offset[2]; } alias[ROW * ROW];
static uint16_t wrapped[2 * ROW];

static void build_alias(double reach) {
    static double weight[ROW * ROW];
    static uint32_t small[ROW * ROW], large[ROW * ROW];
    uint32_t n_small = 0, n_large = 0;
    double total = 0;
    for (uint32_t i = 0; i < 2 * side; i++) wrapped[i] = i % side;
    for (uint32_t i = 1; i < sites; i++) {
        uint32_t x = i % side, y = i / side;
        total += weight[i] = exp(-hypot(fmin(x, side - x), fmin(y, side - y)) / reach);
    }
    for (uint32_t i = 0; i < sites; i++) {
        alias[i].offset[0] = alias[i].offset[1] = nth_site(i);
        if ((weight[i] *= sites / total) < 1) small[n_small++] = i;
        else large[n_large++] = i;
    }
    while (n_small && n_large) {
        uint32_t poor = small[--n_small], rich = large[n_large - 1];
        alias[poor].keep = weight[poor] * 0x1p32, alias[poor].offset[1] = nth_site(rich);
        if ((weight[rich] -= 1 - weight[poor]) < 1) small[n_small++] = rich, n_large--;
    }
}

/* Birth, at 1 or more, and reach. As `contact`, with the other site from the alias table. */
static rng_t kernel(rng_t rng) {
    if (now == 0) build_alias(parameter[1]);
    uint64_t death = threshold(1 / parameter[0]);
    for (long left = attempts(&rng, parameter[0]); left--;) {
        uint64_t word = rng_bits(&rng), second = rng_bits(&rng);
        uint32_t site = take_site(&word), here = state[site], column = take(&second, sites);
        uint32_t offset = alias[column].offset[second >> 32 >= alias[column].keep];
        uint32_t x = wrapped[site % ROW + offset % ROW], y = wrapped[site / ROW + offset / ROW];
        state[site] = (here & (word >= death)) | (~here & state[x + ROW * y]);
    }
    return rng;
}

/* Temperature. Glauber's rates are a heat bath, from a table. */
static rng_t ising(rng_t rng) {
    uint64_t up[5];
    for (int n = 0; n < 5; n++) up[n] = threshold(1 / (1 + exp(-2 * (2 * n - 4) / parameter[0])));
    for (long left = attempts(&rng, 1); left--;) {
        uint64_t word = rng_bits(&rng);
        uint32_t site = take_site(&word);
        state[site] = word < up[sum_around(site, 0)];
    }
    return rng;
}

/* Temptation and noise. Each site keeps 8 x its strategy + its cooperating neighbours, so that two
 * bytes give the chance of imitation from a table. */
static rng_t fermi(rng_t rng) {
    static uint8_t kind[ROW * ROW];
    static uint64_t imitates[16][16];
    if (now == 0) {
        for (uint32_t i = 0; i < sites; i++)
            kind[nth_site(i)] = 8 * state[nth_site(i)] + sum_around(nth_site(i), 0);
        for (int c = 0; c < 5; c++)
            for (int d = 0; d < 5; d++) {
                double lead = (1 + c - parameter[0] * d) / parameter[1];
                imitates[8 + c][d] = threshold(1 / (1 + exp(lead)));
                imitates[d][8 + c] = threshold(1 / (1 + exp(-lead)));
            }
    }
    for (long left = attempts(&rng, 1); left--;) {
        uint64_t word = rng_bits(&rng);
        uint32_t site = take_site(&word), other = neighbour(site, take_direction(&word));
        if (word >= imitates[kind[site]][kind[other]]) continue;
        int change = 2 * (state[site] ^= 1) - 1;
        kind[site] ^= 8;
        for (int direction = 0; direction < 4; direction++)
            kind[neighbour(site, direction)] += change;
    }
    return rng;
}

static uint16_t members[3][ROW * ROW + 1];

static uint32_t list_sites(int wanted) {
    uint32_t n = 0;
    for (uint32_t i = 0; i < sites; i++)
        if (state[nth_site(i)] == wanted) members[wanted][n++] = nth_site(i);
    return n;
}

/* Move the i-th site of one list to another. */
#define MOVE(i, from, to)                                         \
    (state[members[to][n[to]++] = members[from][i]] = to,         \
     members[from][i] = members[from][--n[from]])

/* Establishment b and mortality m. Most sites hold plants, which are slow, so lists pay. */
static rng_t drylands(rng_t rng) {
    enum { DEGRADED, EMPTY, PLANT };
    static uint32_t n[3];
    if (now == 0) for (int s = 0; s < 3; s++) n[s] = list_sites(s);
    double b = parameter[0], m = parameter[1], share = 1.0 / (sites - 1);
    for (double time = 0;;) {
        double far = n[PLANT] * share, room = b - 0.3 * far, busiest = 0.2 + room;
        double deaths = m * n[PLANT], not_degraded = deaths + busiest * n[EMPTY];
        double total = not_degraded + 0.9001 * n[DEGRADED];
        if (!((time += waiting_time(&rng) / total) < SAMPLE_EVERY)) return rng;
        double u = rng_uniform(&rng) * total;
        uint64_t word = rng_bits(&rng);
        if (u < deaths) {
            uint32_t i = take(&word, n[PLANT]);
            MOVE(i, PLANT, EMPTY);
        } else if (u < not_degraded) {
            uint32_t i = take(&word, n[EMPTY]);
            double v = fraction(word) * busiest - 0.2;
            if (v < 0) MOVE(i, EMPTY, DEGRADED);
            else if (v < (0.1 * far + 0.9 / 4 * sum_around(members[EMPTY][i], 1)) * room)
                MOVE(i, EMPTY, PLANT);
        } else {
            uint32_t i = take(&word, n[DEGRADED]);
            if (fraction(word) * 0.9001 < 0.0001 + 0.9 / 4 * sum_around(members[DEGRADED][i], 1))
                MOVE(i, DEGRADED, EMPTY);
        }
    }
}

/* Mean infection rate, amplitude, period and waning. The infected pick a neighbour at a bound that
 * holds for a short window, and the sine is needed only between that bound and a lower one. */
static rng_t seasons(rng_t rng) {
    enum { S, R, I, WINDOWS = 500 };
    static uint32_t n[3];
    if (now == 0) n[R] = list_sites(R), n[I] = list_sites(I);
    double mean = parameter[0], swing = mean * parameter[1], speed = 2 * M_PI / parameter[2];
    double waning = parameter[3], length = (double)SAMPLE_EVERY / WINDOWS;
    for (int window = 0; window < WINDOWS; window++) {
        double time = now + window * length, end = time + length;
        double middle = mean + swing * sin(speed * (time + length / 2));
        double slack = swing * speed * length / 2, low = middle - slack, each = 1 + middle + slack;
        for (;;) {
            double losses = waning * n[R], total = losses + each * n[I];
            if (!((time += waiting_time(&rng) / total) < end)) break;
            uint64_t word = rng_bits(&rng);
            if (rng_uniform(&rng) * total < losses) {
                uint32_t i = take(&word, n[R]);
                state[members[R][i]] = S, members[R][i] = members[R][--n[R]];
                continue;
            }
            uint32_t i = take(&word, n[I]), other = neighbour(members[I][i], take_direction(&word));
            double v = fraction(word) * each - 1;
            if (v < 0) MOVE(i, I, R);
            else if (state[other] == S && (v < low || v < mean + swing * sin(speed * time)))
                state[other] = I, members[I][n[I]++] = other;
        }
    }
    return rng;
}

/* A molecule lands, and leaves at once with a random neighbour of the other kind, if it has one. */
static inline void land(uint32_t site, int kind, uint64_t word) {
    uint32_t partners[5], n = 0;
    for (int direction = 0; direction < 4; direction++) {
        partners[n] = neighbour(site, direction);
        n += state[partners[n]] == 3 - kind;
    }
    partners[n] = site;
    state[partners[take(&word, n)]] = state[site] = kind & -(n == 0);
}

/* The share y of CO. Ziff, Gulari and Barshad's surface, from empty. The two sites of an O2 have
 * no neighbour in common, so the order in which they react does not matter. */
static rng_t zgb(rng_t rng) {
    enum { EMPTY, CO, O };
    if (now == 0) memset(state, EMPTY, sizeof state);
    uint64_t monoxide = threshold(parameter[0]);
    for (long left = attempts(&rng, 1); left--;) {
        uint64_t word = rng_bits(&rng);
        uint32_t site = take_site(&word), other = neighbour(site, take_direction(&word));
        int is_oxygen = word >= monoxide;
        if (state[site] | (state[other] & -is_oxygen)) continue;
        land(site, CO + is_oxygen, rng_bits(&rng));
        if (is_oxygen) land(other, O, rng_bits(&rng));
    }
    return rng;
}

static const struct { const char *name; rng_t (*advance)(rng_t); int states, parameters; } MODELS[] = {
    {"contact", contact, 2, 1}, {"drylands", drylands, 3, 2}, {"ising", ising, 2, 1},
    {"fermi", fermi, 2, 2},     {"kernel", kernel, 2, 2},     {"seasons", seasons, 3, 4},
    {"zgb", zgb, 3, 1},
};

int main(int argc, char **argv) {
    int model = sizeof MODELS / sizeof *MODELS;
    while (model-- && (argc != 4 + MODELS[model].parameters || strcmp(argv[1], MODELS[model].name)))
        continue;
    if (model < 0) return fputs("usage: events_dense MODEL SIDE DURATION PARAMETER...\n", stderr), 2;
    for (int i = 4; i < argc; i++) parameter[i - 4] = atof(argv[i]);
    build_ziggurat();
    build_square(atoi(argv[2]));
    rng_t rng = rng_seed(1);
    int last = MODELS[model].states - 1;
    for (uint32_t i = 0; i < sites; i++) state[nth_site(i)] = rng_below(&rng, last + 1);

    double duration = atof(argv[3]), started = cpu_seconds(), sum = 0, squares = 0;
    long samples = 0;
    while (now < duration) {
        rng = MODELS[model].advance(rng);
        if ((now += SAMPLE_EVERY) <= duration / 2) continue;
        uint32_t found = 0;
        for (uint32_t site = 0; site < side * ROW; site++) found += state[site] == last;
        sum += found, squares += (double)found * found, samples++;
    }
    double mean = sum / samples / sites, variance = squares / samples / sites / sites - mean * mean;
    printf("%.6g %.6f %.6g\n", sites * now / (cpu_seconds() - started), mean, variance);
}
