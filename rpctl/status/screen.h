/* Where `rpctl top` draws: the terminal's alternate screen, or else plain output. */
#pragma once

#include "base/base.h"

#include <termios.h>

struct screen {
    bool on_terminal;
    bool has_keyboard;
    struct termios saved;
    int signals;
};

/* Returns 0 or a negative errno. Signals that end the program then wait for screen_show(). */
int screen_open(struct screen *screen);
void screen_close(struct screen *screen);

/* Shows `frame`, cut to fit the terminal, until `until_ns`. Returns false if told to quit. */
bool screen_show(struct screen *screen, const char *frame, uint64_t until_ns);
