/*
 * Carries letters from any thread to the one that serves a region. It takes no lock: a sender can
 * be stopped anywhere by a signal handler that faults, and the server must still get on.
 */
#pragma once

#include <semaphore.h>

struct letter {
    struct letter *next;
    sem_t answered;
};

struct mailbox {
    struct letter *_Atomic letters;
    int bell_fd; /* readable when there may be letters */
};

/* Returns 0 or a negative errno. Close it in either case. */
int mailbox_open(struct mailbox *mailbox);
void mailbox_close(struct mailbox *mailbox);

/* Returns once the letter has been answered. */
void mailbox_send(struct mailbox *mailbox, struct letter *letter);

/* Returns a chain of all the letters, or NULL. */
struct letter *mailbox_take(struct mailbox *mailbox);
/* The letter is the sender's again, and may be gone at once. */
void mailbox_answer(struct letter *letter);
