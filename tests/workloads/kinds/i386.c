/* Says "ran". It uses no C library, so that building it takes no 32-bit one. */
enum { I386_EXIT = 1, I386_WRITE = 4 };

static void call_kernel(long number, long first, const void* second, long third) {
  __asm__ volatile("int $0x80" : "+a"(number) : "b"(first), "c"(second), "d"(third) : "memory");
}

void _start(void) {
  call_kernel(I386_WRITE, 1, "ran\n", 4);
  call_kernel(I386_EXIT, 0, 0, 0);
}
