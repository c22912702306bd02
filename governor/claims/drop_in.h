/*
 * systemd records a property that is set at run time in a drop-in file, and cannot be asked to
 * forget it. That file would hide the administrator's own value at every later daemon-reload, or
 * replace the one from `systemctl set-property --runtime`. So these two calls go around each
 * change, and leave the files as they were. Each returns 0 or a negative errno.
 */
#pragma once

/* What an earlier call has set aside stays, so a crash between the two loses nothing. */
int drop_in_set_aside(const char *unit, const char *property);

/* Harmless if nothing is set aside. */
int drop_in_put_back(const char *unit, const char *property);
