/* The Weibull study of weibull.py in C: n = 50, Type-II with 40 failures, MLE and Wald intervals.
 *
 * Each vector lane has a replicate of its own. It works on log times throughout, solves the shape's
 * profile equation, and stores nothing. With -ffast-math the C library's vector exp and log are used.
 */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#ifndef WIDTH
#define WIDTH 16
#endif
#define ACROSS _Pragma("omp simd") for (int w = 0; w < WIDTH; w++)

enum { UNITS = 50, FAILURES = 40, MEASURES = 4 };
static const double SHAPE = 1.5, SCALE = 2, Z = 1.959963984540054;
static const double LAST_STEP = 1e-5; /* relative; the error after it is about its square */

typedef double Lanes[WIDTH];
typedef uint64_t Generators[2][WIDTH];

/* SplitMix64 (Steele, Lea and Flood 2014). */
static void seed(Generators state, uint64_t count) {
    for (int i = 0; i < 2 * WIDTH; i++) {
        uint64_t z = count += 0x9e3779b97f4a7c15u;
        z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9u;
        z = (z ^ z >> 27) * 0x94d049bb133111ebu;
        state[i % 2][i / 2] = z ^ z >> 31;
    }
}

/* xoroshiro128+ (Blackman and Vigna 2021), strictly between 0 and 1. */
static inline void uniforms(Generators state, Lanes out) {
    uint64_t bits[WIDTH];
    ACROSS {
        uint64_t a = state[0][w], b = state[1][w];
        bits[w] = (a + b) >> 12 | (uint64_t)1023 << 52 | 1;
        b ^= a;
        state[0][w] = (a << 24 | a >> 40) ^ b ^ b << 16;
        state[1][w] = b << 37 | b >> 27;
    }
    memcpy(out, bits, sizeof bits);
    ACROSS out[w] -= 1;
}

/* The logs of the failure times, from exponential spacings. */
static void draw(Generators state, Lanes logs[FAILURES]) {
    double *all = logs[0];
    Lanes hazard = {0};
    for (int i = 0; i < FAILURES; i++) uniforms(state, logs[i]);
#pragma omp simd
    for (int i = 0; i < FAILURES * WIDTH; i++) all[i] = log(all[i]);
    for (int i = 0; i < FAILURES; i++) {
        double gap = -1.0 / (UNITS - i);
        ACROSS logs[i][w] = hazard[w] += gap * logs[i][w];
    }
#pragma omp simd
    for (int i = 0; i < FAILURES * WIDTH; i++) all[i] = log(all[i]) * (1 / SHAPE) + log(SCALE);
}

/* The shape and the scale, and their standard errors from the observed information. */
static void fit(Lanes logs[FAILURES], Lanes estimate[2], Lanes error[2]) {
    Lanes centre = {0}, size = {0}, total, mean, bend, step, powers[FAILURES];
    double *shape = estimate[0];
    for (int i = 0; i < FAILURES; i++) ACROSS centre[w] += logs[i][w] * (1.0 / FAILURES);
    for (int i = 0; i < FAILURES; i++) ACROSS size[w] += fabs(logs[i][w] -= centre[w]);
    ACROSS shape[w] = 0.85 * FAILURES / size[w];
    for (int moving = 1; moving;) {
        Lanes sum = {0}, first = {0}, second = {0};
        for (int i = 0; i < FAILURES; i++) ACROSS powers[i][w] = exp(shape[w] * logs[i][w]);
        ACROSS powers[FAILURES - 1][w] *= UNITS - FAILURES + 1;
        for (int i = 0; i < FAILURES; i++) ACROSS {
            double term = powers[i][w] * logs[i][w];
            sum[w] += powers[i][w], first[w] += term, second[w] += term * logs[i][w];
        }
        ACROSS {
            total[w] = sum[w], mean[w] = first[w] / sum[w];
            bend[w] = second[w] / sum[w] - mean[w] * mean[w] + 1 / (shape[w] * shape[w]);
            step[w] = (1 / shape[w] - mean[w]) / bend[w];
            step[w] = step[w] > -0.5 * shape[w] ? step[w] : -0.5 * shape[w];
            shape[w] += step[w];
        }
        moving = 0;
        for (int w = 0; w < WIDTH; w++) moving |= fabs(step[w]) > LAST_STEP * shape[w];
    }
    ACROSS {
        double shift = (log(total[w] / FAILURES) + step[w] * mean[w]) / shape[w];
        double lever = mean[w] - shift;
        estimate[1][w] = exp(centre[w] + shift);
        error[0][w] = sqrt(1 / (FAILURES * bend[w]));
        error[1][w] = estimate[1][w] / shape[w] * sqrt((1 + lever * lever / bend[w]) / FAILURES);
    }
}

/* Takes the number of replicates, which it rounds up to whole vectors. For each parameter it prints
 * the means of the error, squared error, coverage and width, each followed by that of its square. */
int main(int count, char **arguments) {
    long replicates = count > 1 ? atol(arguments[1]) : 1000000;
    const double truth[2] = {SHAPE, SCALE};
    long vectors = (replicates + WIDTH - 1) / WIDTH;
    Lanes logs[FAILURES], estimate[2], error[2], sums[2][MEASURES][2] = {0};
    Generators state;
    seed(state, 1);
    for (long v = 0; v < vectors; v++) {
        draw(state, logs);
        fit(logs, estimate, error);
        for (int p = 0; p < 2; p++) {
            Lanes values[MEASURES];
            ACROSS {
                double miss = estimate[p][w] - truth[p], reach = Z * error[p][w];
                values[0][w] = miss, values[1][w] = miss * miss;
                values[2][w] = fabs(miss) < reach, values[3][w] = 2 * reach;
            }
            for (int m = 0; m < MEASURES; m++) ACROSS {
                sums[p][m][0][w] += values[m][w];
                sums[p][m][1][w] += values[m][w] * values[m][w];
            }
        }
    }
    for (int p = 0; p < 2; p++)
        for (int m = 0; m < MEASURES; m++)
            for (int k = 0; k < 2; k++) {
                double sum = 0;
                for (int w = 0; w < WIDTH; w++) sum += sums[p][m][k][w];
                printf("%.17g\n", sum / (vectors * WIDTH));
            }
}
