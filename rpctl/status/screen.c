#include "rpctl/status/screen.h"

#include "common/shell.h"
#include "rpctl/meter.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/signalfd.h>
#include <unistd.h>

/* The alternate screen, with no cursor. Lines do not wrap, so the terminal cuts the long ones. */
#define ENTER      "\033[?1049h\033[?25l\033[?7l"
#define LEAVE      "\033[?7h\033[?25h\033[?1049l"
#define HOME       "\033[H"
#define ERASE_LINE "\033[K"
#define ERASE_REST "\033[J"

static void take_terminal(struct screen *screen)
{
    if (!screen->on_terminal)
        return;
    screen->has_keyboard = tcgetattr(STDIN_FILENO, &screen->saved) == 0;
    if (screen->has_keyboard) {
        struct termios keys = screen->saved;

        keys.c_lflag &= ~(tcflag_t)(ICANON | ECHO);
        keys.c_cc[VMIN] = 1;
        tcsetattr(STDIN_FILENO, TCSANOW, &keys);
    }
    fputs(ENTER, stdout);
}

static void restore_terminal(const struct screen *screen)
{
    if (screen->has_keyboard)
        tcsetattr(STDIN_FILENO, TCSANOW, &screen->saved);
    if (screen->on_terminal)
        fputs(LEAVE, stdout);
    fflush(stdout);
}

int screen_open(struct screen *screen)
{
    static const int handled[] = {SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGTSTP, SIGWINCH};
    sigset_t set;

    *screen = (struct screen){.on_terminal = terminal_is_capable()};
    sigemptyset(&set);
    for (size_t i = 0; screen->on_terminal && i < ARRAY_LEN(handled); i++)
        sigaddset(&set, handled[i]);
    screen->signals = signalfd(-1, &set, SFD_CLOEXEC);
    if (screen->signals < 0)
        return -errno;
    sigprocmask(SIG_BLOCK, &set, NULL);
    setvbuf(stdout, NULL, _IOFBF, 0); /* a frame drawn line by line would flicker */
    take_terminal(screen);
    return 0;
}

void screen_close(struct screen *screen)
{
    restore_terminal(screen);
    close(screen->signals);
}

static void draw(const char *frame)
{
    struct winsize window = {0};

    ioctl(STDOUT_FILENO, TIOCGWINSZ, &window);
    fputs(HOME, stdout);
    for (unsigned row = 1; *frame; row++) {
        size_t length = strcspn(frame, "\n");
        const char *next = frame + length + (frame[length] != '\0');

        if (row == window.ws_row) {
            printf(ERASE_LINE "%.*s", (int)(*next ? 3 : length), *next ? "..." : frame);
            return;
        }
        printf(ERASE_LINE "%.*s\n", (int)length, frame);
        frame = next;
    }
    fputs(ERASE_REST, stdout);
}

/* These two return false to quit. */
static bool take_signal(struct screen *screen)
{
    struct signalfd_siginfo info;

    if (read(screen->signals, &info, sizeof(info)) != sizeof(info))
        return false;
    if (info.ssi_signo == SIGTSTP) {
        restore_terminal(screen);
        raise(SIGSTOP);
        take_terminal(screen);
    }
    return info.ssi_signo == SIGTSTP || info.ssi_signo == SIGWINCH;
}

static bool take_key(void)
{
    char key;

    return read(STDIN_FILENO, &key, 1) == 1 && key != 'q' && key != 'Q';
}

bool screen_show(struct screen *screen, const char *frame, uint64_t until_ns)
{
    if (!screen->on_terminal)
        printf("%s\n", frame);
    do {
        struct pollfd inputs[] = {
            {.fd = screen->signals, .events = POLLIN},
            {.fd = screen->has_keyboard ? STDIN_FILENO : -1, .events = POLLIN},
        };
        uint64_t wait_ms = (excess(until_ns, shell_now()) + MILLISECOND - 1) / MILLISECOND;

        if (screen->on_terminal)
            draw(frame);
        if (fflush(stdout) != 0)
            return false;
        poll(inputs, ARRAY_LEN(inputs), (int)wait_ms);
        if ((inputs[0].revents && !take_signal(screen)) || (inputs[1].revents && !take_key()))
            return false;
    } while (shell_now() < until_ns);
    return true;
}
