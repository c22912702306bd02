/* Printing and counting what the checks find. */
#include "rpctl/doctor/doctor.h"

#include <stdarg.h>
#include <stdio.h>

void doctor_report(struct doctor *doctor, enum verdict verdict, const char *subject,
                   const char *format, ...)
{
    static const char *const labels[VERDICTS] = {"ok", "warning", "FAILED"};
    va_list arguments;

    doctor->findings[verdict]++;
    printf("%-8s%s: ", labels[verdict], subject);
    va_start(arguments, format);
    vprintf(format, arguments);
    va_end(arguments);
    putchar('\n');
    fflush(stdout); /* the next check may take seconds */
}

void doctor_report_lack(struct doctor *doctor, const char *subject, const char *text)
{
    if (doctor->borrows)
        doctor_report(doctor, VERDICT_FAILED, subject, "%s", text);
    else
        doctor_report(doctor, VERDICT_WARNING, subject, "if this host is to borrow: %s", text);
}
