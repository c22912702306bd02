/*
 * workload matrix|filter|compress|keyvalue: a small program with about 24 MiB of data, whose paging
 * tests/bench/traces/record records. Each checks its own result.
 */
#include "base/base.h"
#include "tests/bench/draw.h"
#include "tests/bench/rig.h"

#include <lz4.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void *allocate(size_t size)
{
    void *memory = calloc(1, size);

    if (!memory)
        rig_fail("workload", "out of memory");
    return memory;
}

/* ---- A product of square matrices, a band of rows at a time ---- */

enum {
    ORDER = 1024,
    BAND = 128
};

struct matrix {
    uint64_t at[ORDER][ORDER];
};

static void multiply_band(const struct matrix *a, const struct matrix *b, struct matrix *product,
                          unsigned first)
{
    for (unsigned k = 0; k < ORDER; k++) {
        for (unsigned i = first; i < first + BAND; i++) {
            uint64_t factor = a->at[i][k];

            for (unsigned j = 0; j < ORDER; j++)
                product->at[i][j] += factor * b->at[k][j];
        }
    }
}

static void apply(const struct matrix *matrix, const uint64_t in[ORDER], uint64_t out[ORDER])
{
    for (unsigned i = 0; i < ORDER; i++) {
        out[i] = 0;
        for (unsigned j = 0; j < ORDER; j++)
            out[i] += matrix->at[i][j] * in[j];
    }
}

/* Freivalds' check: both sides do the same to a random vector. */
static bool is_product(const struct matrix *a, const struct matrix *b, const struct matrix *product)
{
    uint64_t vector[ORDER], halfway[ORDER], left[ORDER], right[ORDER];

    for (unsigned i = 0; i < ORDER; i++)
        vector[i] = draw(i);
    apply(b, vector, halfway);
    apply(a, halfway, left);
    apply(product, vector, right);
    return memcmp(left, right, sizeof(left)) == 0;
}

static struct matrix *random_matrix(uint64_t seed)
{
    struct matrix *matrix = allocate(sizeof(*matrix));

    for (unsigned i = 0; i < ORDER; i++)
        for (unsigned j = 0; j < ORDER; j++)
            matrix->at[i][j] = draw((seed * ORDER + i) * ORDER + j) >> 40;
    return matrix;
}

static bool run_matrix(void)
{
    struct matrix *a = random_matrix(1), *b = random_matrix(2);
    struct matrix *product = allocate(sizeof(*product));

    for (unsigned first = 0; first < ORDER; first += BAND)
        multiply_band(a, b, product, first);

    bool right = is_product(a, b, product);

    free(a);
    free(b);
    free(product);
    return right;
}

/* ---- An unsharp mask, ever stronger, over a source, a blurred and a sharpened image ---- */

enum {
    WIDTH = 4096,
    PIXELS = WIDTH * 2048,
    STRENGTHS = 2,
    CHECK_STRIDE = 61
};

/* A gradient with grain. */
static uint8_t scene(size_t at)
{
    return (uint8_t)(at % WIDTH / 32 + at / WIDTH / 32 + draw(at / 2) % 8);
}

/* The image wraps round at its edges. */
static size_t beside(size_t at, int step)
{
    return (at + (size_t)(PIXELS + step)) % PIXELS;
}

static uint8_t blur(int up, int left, int right, int down)
{
    return (uint8_t)((up + left + right + down) / 4);
}

static uint8_t sharpen(int source, int blurred, int strength)
{
    int value = source + strength * (source - blurred);

    return (uint8_t)(value < 0 ? 0 : min_u64((uint64_t)value, UINT8_MAX));
}

static bool is_sharpened_scene(const uint8_t *image, int strength)
{
    for (size_t at = 0; at < PIXELS; at += CHECK_STRIDE) {
        uint8_t blurred = blur(scene(beside(at, -WIDTH)), scene(beside(at, -1)),
                               scene(beside(at, 1)), scene(beside(at, WIDTH)));

        if (image[at] != sharpen(scene(at), blurred, strength))
            return false;
    }
    return true;
}

static bool run_filter(void)
{
    uint8_t *source = allocate(PIXELS), *blurred = allocate(PIXELS), *sharp = allocate(PIXELS);
    bool right = true;

    for (size_t at = 0; at < PIXELS; at++)
        source[at] = scene(at);
    for (int strength = 1; strength <= STRENGTHS; strength++) {
        for (size_t at = 0; at < PIXELS; at++)
            blurred[at] = blur(source[beside(at, -WIDTH)], source[beside(at, -1)],
                               source[beside(at, 1)], source[beside(at, WIDTH)]);
        for (size_t at = 0; at < PIXELS; at++)
            sharp[at] = sharpen(source[at], blurred[at], strength);
        right &= is_sharpened_scene(sharp, strength);
    }
    free(source);
    free(blurred);
    free(sharp);
    return right;
}

/* ---- Compress a text, expand it again, and compare ---- */

enum {
    PROSE_BYTES = 10 << 20,
    PACKED_BYTES = LZ4_COMPRESSBOUND(PROSE_BYTES),
    ACCELERATIONS = 2
};

/* Words from a vocabulary of 1024, of which a few are far the most common. */
static void write_text(char *text, size_t size, uint64_t seed)
{
    for (size_t at = 0; at < size;) {
        uint64_t choice = draw(seed + at), word = draw(choice % (2U << (choice >> 32) % 10));

        for (uint64_t letters = 3 + (word >> 61); letters > 0 && at < size; letters--, word /= 26)
            text[at++] = (char)(letters == 1 ? ' ' : 'a' + word % 26);
    }
}

static bool run_compress(void)
{
    char *text = allocate(PROSE_BYTES), *packed = allocate(PACKED_BYTES);
    char *copy = allocate(PROSE_BYTES);
    bool right = true;

    write_text(text, PROSE_BYTES, 0);
    for (int acceleration = 1; acceleration <= ACCELERATIONS; acceleration++) {
        int size = LZ4_compress_fast(text, packed, PROSE_BYTES, PACKED_BYTES, acceleration);

        right &= LZ4_decompress_safe(packed, copy, size, PROSE_BYTES) == PROSE_BYTES &&
                 memcmp(text, copy, PROSE_BYTES) == 0;
    }
    free(text);
    free(packed);
    free(copy);
    return right;
}

/* ---- Gets and puts of uniformly random keys ---- */

enum {
    KEYS = 96 * 1024,
    VALUE_BYTES = 256,
    OPERATIONS = 20000,
    ONE_PUT_IN = 5
};

static void make_value(char value[VALUE_BYTES], uint64_t key, uint8_t version)
{
    write_text(value, VALUE_BYTES, (key << 8 | version) * VALUE_BYTES);
}

static bool run_keyvalue(void)
{
    char(*values)[VALUE_BYTES] = allocate((size_t)KEYS * VALUE_BYTES);
    uint8_t *versions = allocate(KEYS);
    char expected[VALUE_BYTES];
    bool right = true;

    for (uint64_t key = 0; key < KEYS; key++)
        make_value(values[key], key, 0);
    for (uint64_t i = 0; i < OPERATIONS; i++) {
        uint64_t key = draw(i) % KEYS;

        make_value(expected, key, versions[key]);
        right &= memcmp(values[key], expected, VALUE_BYTES) == 0;
        if (i % ONE_PUT_IN == 0)
            make_value(values[key], key, ++versions[key]);
    }
    free(values);
    free(versions);
    return right;
}

int main(int argc, char **argv)
{
    static const struct {
        const char *name;
        bool (*run)(void);
    } workloads[] = {
        {"matrix", run_matrix},
        {"filter", run_filter},
        {"compress", run_compress},
        {"keyvalue", run_keyvalue},
    };

    for (size_t i = 0; argc == 2 && i < ARRAY_LEN(workloads); i++) {
        if (strcmp(argv[1], workloads[i].name) != 0)
            continue;
        if (!workloads[i].run())
            rig_fail(argv[1], "the result is wrong");
        return 0;
    }
    fputs("usage: workload matrix|filter|compress|keyvalue\n", stderr);
    return 2;
}
