// A library whose static array the loader maps with system calls of its own.
_Alignas(4096) char large_array[16 << 20];
