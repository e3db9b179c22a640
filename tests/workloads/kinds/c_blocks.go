// Built with specimen.go, it puts half of the blocks in the C library's heap.
package main

// #include <stdlib.h>
import "C"

func init() {
	newBlock = func(number int) *block {
		if number%2 == 0 {
			return new(block)
		}
		return (*block)(C.malloc(blockKiB << 10))
	}
}
