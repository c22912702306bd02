#include "tests/unit/memory_layer.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>
#include <sys/mman.h>

#include <cmocka.h>

static void submit(struct layer *layer, struct page_io *io)
{
    struct memory_layer *memory = container_of(layer, struct memory_layer, layer);

    if (io->op != PAGE_FLUSH) {
        assert_true(io->page < memory->page_count);
        assert_false(memory->pages[io->page].busy);
        memory->pages[io->page].busy = true;
    }
    list_append(&memory->queued, &io->link);
}

static uint32_t next_used(struct layer *layer, uint32_t first, uint32_t end)
{
    struct memory_layer *memory = container_of(layer, struct memory_layer, layer);

    assert_true(end <= memory->page_count);
    while (first < end && !memory->pages[first].bytes)
        first++;
    return first;
}

static int perform(struct memory_layer *memory, struct page_io *io)
{
    struct memory_page *page = &memory->pages[io->page];

    page->busy = false;
    if (page->good_results > 0)
        page->good_results--;
    else if (page->error)
        return page->error;

    if (io->op == PAGE_DISCARD) {
        page->bytes = NULL;
    } else if (io->op == PAGE_WRITE) {
        page->bytes = memory->store + (size_t)io->page * PAGE_BYTES;
        memcpy(page->bytes, io->data, PAGE_BYTES);
    } else if (page->bytes) {
        memcpy(io->data, page->bytes, PAGE_BYTES);
    } else {
        memset(io->data, 0, PAGE_BYTES);
    }
    return 0;
}

bool memory_layer_work(struct memory_layer *memory)
{
    bool any_ready = false;

    list_for_each (at, &memory->queued) {
        struct page_io *io = container_of(at, struct page_io, link);

        if (io->op == PAGE_WRITE && memory->writes_stuck)
            continue;
        any_ready = true;
        if (rng_chance(&memory->rng, 50))
            continue;
        list_remove(at);
        memory->done[io->op]++;
        io->done(io, io->op == PAGE_FLUSH ? 0 : perform(memory, io));
    }
    return any_ready;
}

void memory_layer_forget(struct memory_layer *memory)
{
    list_init(&memory->queued);
    for (uint32_t page = 0; page < memory->page_count; page++)
        memory->pages[page].busy = false;
}

void memory_layer_init(struct memory_layer *memory, uint64_t size_bytes, uint64_t seed)
{
    *memory = (struct memory_layer){
        .layer = {.submit = submit, .next_used = next_used},
        .rng = {seed},
        .page_count = (uint32_t)(size_bytes / PAGE_BYTES),
        .pages = calloc(size_bytes / PAGE_BYTES, sizeof(struct memory_page)),
        .store = mmap(NULL, size_bytes, PROT_READ | PROT_WRITE,
                      MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0),
    };
    list_init(&memory->queued);
    assert_true(memory->pages && memory->store != MAP_FAILED);
}

void memory_layer_destroy(struct memory_layer *memory)
{
    munmap(memory->store, (size_t)memory->page_count * PAGE_BYTES);
    free(memory->pages);
}
