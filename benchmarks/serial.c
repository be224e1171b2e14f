/* Counts the ticks of processor time, and those on the main thread or under Python's lock. */
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>

atomic_long ticks, serial_ticks;
static pthread_t main_thread;
static int (*holds_lock)(void);

/* The system delivers the signal to the thread that was running. */
static void count(int signal) {
    ticks++;
    serial_ticks += holds_lock() || pthread_equal(pthread_self(), main_thread);
}

void listen_for_ticks(int (*check)(void)) {
    struct sigaction action = {.sa_handler = count, .sa_flags = SA_RESTART};
    main_thread = pthread_self();
    holds_lock = check;
    sigaction(SIGPROF, &action, 0);
}
