// specimen.c in Go, which has no fork.
package main

import (
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"runtime/debug"
	"strings"
	"sync"
	"syscall"
	"unsafe"
)

const (
	blockKiB    = 64
	usualBlocks = 256
	largeBlocks = 2048
	threads     = 64
)

type block [blockKiB << 10 / 8]uint64

var (
	array    [usualBlocks]block
	blocks   []*block
	tag      uint64
	newBlock = func(int) *block { return new(block) }
)

// Keeps the first thread for main, so that other goroutines are sure to run on other threads.
func init() { runtime.LockOSThread() }

func require(condition bool, what string) {
	if !condition {
		fmt.Fprintln(os.Stderr, "FAILED:", what)
		os.Exit(3)
	}
}

func mapBlock(int) *block {
	bytes, err := syscall.Mmap(-1, 0, blockKiB<<10, syscall.PROT_READ|syscall.PROT_WRITE,
		syscall.MAP_PRIVATE|syscall.MAP_ANONYMOUS)
	require(err == nil, "get memory")
	return (*block)(unsafe.Pointer(&bytes[0]))
}

func allocate(action string) {
	blocks = make([]*block, usualBlocks)
	switch action {
	case "large":
		blocks = make([]*block, largeBlocks)
	case "array":
		newBlock = func(number int) *block { return &array[number] }
	case "raw":
		newBlock = mapBlock
	}
	for number := range blocks {
		blocks[number] = newBlock(number)
	}
}

func expected(number, word int) uint64 { return tag<<32 | uint64(number<<16|word) }

func residentKiB() (kib int) {
	status, _ := os.ReadFile("/proc/self/status")
	_, rest, _ := strings.Cut(string(status), "RssAnon:")
	_, err := fmt.Sscan(rest, &kib)
	require(err == nil, "read the status")
	return kib
}

func fill() {
	tag++
	for number, words := range blocks {
		for word := range words {
			words[word] = expected(number, word)
		}
	}
	if residentKiB() < len(blocks)*blockKiB/2 {
		fmt.Println("paged")
	} else {
		fmt.Println("resident")
	}
}

func checkShare(first, stride int) {
	for number := first; number < len(blocks); number += stride {
		for word := range blocks[number] {
			require(blocks[number][word] == expected(number, word), "CORRUPT memory")
		}
	}
}

func check() { checkShare(0, 1) }

// A thread ends with the goroutine that is locked to it.
func onThreads(count int, body func(number int)) {
	var running sync.WaitGroup
	running.Add(count)
	for number := 0; number < count; number++ {
		go func(number int) {
			runtime.LockOSThread()
			body(number)
			running.Done()
		}(number)
	}
	running.Wait()
}

func become(command, environment []string) {
	require(false, syscall.Exec(command[0], command, environment).Error())
}

func act(action string, command []string) {
	switch action {
	case "large":
		check()
		// The runtime gives the pages back, and takes them again.
		blocks = nil
		debug.FreeOSMemory()
		allocate(action)
		fill()
	case "threads":
		for round := 0; round < 4; round++ {
			onThreads(threads/4, func(number int) { checkShare(4*number+round, threads) })
		}
		fill()
	case "wait":
		signals := make(chan os.Signal, 1)
		signal.Notify(signals, syscall.SIGUSR1)
		fmt.Println("ready")
		<-signals
	case "churn":
		for fmt.Println("ready"); ; {
			check()
		}
	case "exit":
		os.Exit(42)
	case "crash":
		blocks[0] = nil
	case "exec":
		become(command, os.Environ())
	case "bare-exec":
		become(command, nil)
	case "thread-exec":
		onThreads(1, func(int) { become(command, os.Environ()) })
	case "second-exec":
		tooLong := []string{command[0], strings.Repeat("x", 256<<10)}
		require(syscall.Exec("/nonexistent", command, nil) == syscall.ENOENT, "exec finds no file")
		require(syscall.Exec(command[0], tooLong, nil) == syscall.E2BIG, "exec refuses a long argument")
		check()
		fill()
		become(command, os.Environ())
	case "spawn", "vfork":
		child := exec.Command(command[0], command[1:]...)
		child.Stdout, child.Stderr = os.Stdout, os.Stderr
		require(child.Run() == nil, "a child succeeds")
	default:
		require(action == "check" || action == "array" || action == "raw", "the action is known")
	}
}

func main() {
	require(len(os.Args) > 1, "usage: specimen ACTION [COMMAND...]")
	allocate(os.Args[1])
	fill()
	act(os.Args[1], os.Args[2:])
	check()
	fmt.Println("verified")
}
