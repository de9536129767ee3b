/* A 32-bit gateway that needs no 32-bit C library: cc -m32 -nostdlib -static, or an ARM compiler without -m32.
 * Its standard input is the port, already in raw mode. When a file named `go` appears, it polls registers 0 and 1 as
 * gateway.py does: the first with write and read, the second with writev and readv. */

enum { EXIT = 1, READ = 3, WRITE = 4, ACCESS = 33, READV = 145, WRITEV = 146, NANOSLEEP = 162 };

static long call(long number, long first, const void *second, long third) {
#ifdef __arm__
    register long r7 __asm__("r7") = number, r0 __asm__("r0") = first, r2 __asm__("r2") = third;
    register const void *r1 __asm__("r1") = second;
    __asm__ volatile("svc 0" : "+r"(r0) : "r"(r7), "r"(r1), "r"(r2) : "memory");
    return r0;
#else
    __asm__ volatile("int $0x80" : "+a"(number) : "b"(first), "c"(second), "d"(third) : "memory");
    return number;
#endif
}

struct buffer { const char *start; long length; };

static const char first[] = "\x01\x03\x00\x00\x00\x01\x84\x0A", second[] = "\x01\x03\x00\x01\x00\x01\xD5\xCA";
static char reply[8];
static const struct buffer gathered[] = {{second, 3}, {second + 3, 5}}, scattered[] = {{reply, 2}, {reply + 2, 6}};
static const long moment[] = {0, 20000000};

void _start(void) {
    call(WRITE, 1, "ready\n", 6);
    while (call(ACCESS, (long)"go", 0, 0) != 0) call(NANOSLEEP, (long)moment, 0, 0);
    call(WRITE, 0, first, 8);
    for (long count = 0; count < 7;) count += call(READ, 0, reply, 8);
    call(WRITEV, 0, gathered, 2);
    for (long count = 0; count < 7;) count += call(READV, 0, scattered, 2);
    call(WRITE, 1, "done\n", 5);
    call(EXIT, 0, 0, 0);
}
