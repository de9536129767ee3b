/* Measures what tracing costs a busy program: cc -O2 -pthread gateway_busy.c, then ./a.out PORT
 * It holds PORT open. Four threads each compute for a while and then make a system call, over and over. For each of
 * three amounts of computing, it prints how many such rounds were done in a second. Run it with and without a watch. */

#include <fcntl.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

enum { THREADS = 4, SECONDS = 3 };

static atomic_long steps, rounds;

static void compute(long count) {
    for (volatile long step = 0; step < count; step++) {}
}

static void *work(void *unused) {
    int sink = open("/dev/null", O_WRONLY);
    while (write(sink, "x", 1) == 1) {
        compute(steps);
        rounds++;
    }
    return unused;
}

int main(int count, char **arguments) {
    if (count != 2 || open(arguments[1], O_RDWR | O_NOCTTY) < 0) return 2;
    clock_t began = clock();
    compute(100000000);
    double steps_in_a_microsecond = 100.0 * CLOCKS_PER_SEC / (clock() - began);
    /* A watch that is already waiting finds the program meanwhile. */
    sleep(1);

    pthread_t thread;
    for (int index = 0; index < THREADS; index++) pthread_create(&thread, NULL, work, NULL);
    const int microseconds[] = {0, 100, 1000};
    for (int index = 0; index < 3; index++) {
        steps = microseconds[index] * steps_in_a_microsecond;
        rounds = 0;
        sleep(SECONDS);
        printf("%d us between calls: %ld calls a second\n", microseconds[index], rounds / SECONDS);
    }
}
