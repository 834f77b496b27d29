/* Three jobs in which few sites are active, each with a list of those and exact waiting times.
 *
 * Usage: events_sparse spreading RUNS DURATION BIRTH    prints runs a second, the share that survive
 *        events_sparse outbreak RUNS EDGE_LIST RATE     runs a second, the mean share ever infected
 *        events_sparse fire DURATION GROWTH LIGHTNING SPREAD
 *                                  time a second, the density of trees over the second half
 * The lattice is 256 x 256. Seconds are of the CPU, and leave out reading the network.
 */
#include "events.h"

static uint16_t active[ROW * ROW + 1];

/* With a side of 256, a byte wraps by itself. */
static inline uint16_t beside(uint16_t site, int direction) {
    static const uint16_t dx[4] = {1, 255, 0, 0}, dy[4] = {0, 0, 256, 255 * 256};
    return ((site + dx[direction]) & 0xFF) | ((site + dy[direction]) & 0xFF00);
}

/* The contact process from one site. An event has no branch, as its outcome cannot be foreseen. */
static double spreading(long runs, double duration, double birth) {
    rng_t rng = rng_seed(1);
    uint64_t death = threshold(1 / (1 + birth));
    double end = duration * (1 + birth);
    long survivors = 0;
    for (long run = 0; run < runs; run++) {
        uint32_t n = 1;
        active[0] = 0, state[0] = 1;
        for (double time = 0; n && (time += waiting_time(&rng) / n) < end;) {
            uint64_t word = rng_bits(&rng);
            uint32_t i = take(&word, n), site = active[i], other = beside(site, take_direction(&word));
            uint32_t dies = word < death, if_dies = -dies, born = !dies & !state[other];
            state[other ^ ((other ^ site) & if_dies)] = !dies;
            active[i] = site ^ ((site ^ active[n - 1]) & if_dies);
            active[n] = other;
            n += born - dies;
        }
        survivors += n > 0;
        while (n) state[active[--n]] = 0;
    }
    return (double)survivors / runs;
}

typedef struct { uint32_t first, degree; } node_t;
static node_t *nodes;
static uint32_t *ends, n_nodes, highest_degree;

/* After a header, each line is two numbers for an edge, or one for a node without any. */
static void read_network(const char *path) {
    FILE *file = fopen(path, "r");
    if (!file) perror(path), exit(2);
    char line[64];
    uint32_t a, b, links = 0;
    while (fgets(line, sizeof line, file))
        switch (sscanf(line, "%u %u", &a, &b)) {
        case 2: if (b >= n_nodes) n_nodes = b + 1; /* falls through */
        case 1: if (a >= n_nodes) n_nodes = a + 1;
        }
    nodes = calloc(n_nodes, sizeof *nodes);
    for (rewind(file); fgets(line, sizeof line, file);)
        if (sscanf(line, "%u %u", &a, &b) == 2) nodes[a].degree++, nodes[b].degree++;
    for (a = 0; a < n_nodes; a++) {
        nodes[a].first = links += nodes[a].degree;
        if (nodes[a].degree > highest_degree) highest_degree = nodes[a].degree;
    }
    ends = malloc(links * sizeof *ends);
    for (rewind(file); fgets(line, sizeof line, file);)
        if (sscanf(line, "%u %u", &a, &b) == 2)
            ends[--nodes[a].first] = b, ends[--nodes[b].first] = a;
    fclose(file);
}

/* SIR from a random node. An infected node picks one of `highest_degree` links, if it has that one. */
static double outbreak(long runs, double rate, double *mean_length) {
    rng_t rng = rng_seed(1);
    uint8_t *reached = calloc(n_nodes, 1);
    uint32_t *history = malloc(n_nodes * sizeof *history);
    node_t *infected = malloc(n_nodes * sizeof *infected);
    double each = 1 + rate * highest_degree, per_rate = 1 / rate, time = 0, cases = 0;
    for (long run = 0; run < runs; run++) {
        uint32_t n = 1, total = 1;
        history[0] = rng_below(&rng, n_nodes);
        reached[history[0]] = 1, infected[0] = nodes[history[0]];
        while (n) {
            time += waiting_time(&rng) / n;
            uint64_t word = rng_bits(&rng);
            uint32_t i = take(&word, n);
            double link = (fraction(word) * each - 1) * per_rate;
            if (link >= infected[i].degree) continue;
            if (link < 0) {
                infected[i] = infected[--n];
                continue;
            }
            uint32_t other = ends[infected[i].first + (uint32_t)link];
            if (!reached[other])
                reached[other] = 1, history[total++] = other, infected[n++] = nodes[other];
        }
        cases += total;
        while (total) reached[history[--total]] = 0;
    }
    *mean_length = time / each / runs;
    return cases / runs / n_nodes;
}

/* Fires are listed, and pick a neighbour. Growth and lightning pick any site. Sampled each 100. */
static double fire(double duration, double growth, double lightning, double spread) {
    enum { ASH, TREE, FIRE };
    rng_t rng = rng_seed(1);
    long trees = 0, samples = 0;
    for (int site = 0; site < ROW * ROW; site++) trees += state[site] = rng_uniform(&rng) < 0.6;
    double slow = ROW * ROW * (growth + lightning), each = 1 + 4 * spread, sum = 0;
    uint64_t grows = threshold(growth / (growth + lightning)), goes_out = threshold(1 / each);
    uint32_t n = 0;
    for (double end = 100; end <= duration; end += 100) {
        for (double time = 0;;) {
            double total = slow + n * each;
            if ((time += waiting_time(&rng) / total) >= 100) break;
            uint64_t word = rng_bits(&rng);
            if (rng_uniform(&rng) * total < slow) {
                uint32_t site = take(&word, ROW * ROW);
                if (word < grows) {
                    int is_ash = state[site] == ASH;
                    state[site] += is_ash, trees += is_ash;
                } else if (state[site] == TREE) {
                    state[site] = FIRE, active[n++] = site, trees--;
                }
                continue;
            }
            uint32_t i = take(&word, n), other = beside(active[i], take_direction(&word));
            if (word < goes_out) state[active[i]] = ASH, active[i] = active[--n];
            else if (state[other] == TREE) state[other] = FIRE, active[n++] = other, trees--;
        }
        if (end > duration / 2) sum += trees, samples++;
    }
    return sum / samples / (ROW * ROW);
}

int main(int argc, char **argv) {
    const char *job = argc > 1 ? argv[1] : "";
    int is_outbreak = argc == 5 && !strcmp(job, "outbreak");
    build_ziggurat();
    if (is_outbreak) read_network(argv[3]);
    double started = cpu_seconds(), result;
    volatile double kept; /* or the compiler would drop the clock of an outbreak */
    if (is_outbreak) {
        double mean_length;
        result = outbreak(atol(argv[2]), atof(argv[4]), &mean_length);
        kept = mean_length, (void)kept;
    } else if (argc == 5 && !strcmp(job, "spreading")) {
        result = spreading(atol(argv[2]), atof(argv[3]), atof(argv[4]));
    } else if (argc == 6 && !strcmp(job, "fire")) {
        result = fire(atof(argv[2]), atof(argv[3]), atof(argv[4]), atof(argv[5]));
    } else {
        return fputs("usage: see the top of events_sparse.c\n", stderr), 2;
    }
    printf("%.6g %.6f\n", atof(argv[2]) / (cpu_seconds() - started), result);
}
