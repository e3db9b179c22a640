//! specimen.c in Rust, without the actions `array` and `raw`, which would add nothing to C's.
use std::io::ErrorKind;
use std::os::unix::process::CommandExt;
use std::process::{exit, Command};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{mpsc, Arc};
use std::{env, fs, ptr, thread, time::Duration};

const BLOCK_KIB: usize = 64;
const BLOCK_WORDS: usize = (BLOCK_KIB << 10) / 8;
const THREADS: usize = 64;
const SIGUSR1: i32 = 10;
const E2BIG: i32 = 7;

extern "C" {
    fn fork() -> i32;
    fn waitpid(child: i32, status: *mut i32, options: i32) -> i32;
    fn signal(number: i32, handler: extern "C" fn(i32)) -> usize;
}

struct Heap {
    blocks: Vec<Vec<usize>>,
    tag: usize,
}

fn expected(tag: usize, block: usize, word: usize) -> usize {
    tag << 32 | block << 16 | word
}

fn resident_kib() -> usize {
    let status = fs::read_to_string("/proc/self/status").unwrap();
    let mut words = status.split_whitespace();
    words.find(|word| *word == "RssAnon:");
    words.next().unwrap().parse().unwrap()
}

impl Heap {
    fn fill(&mut self) {
        self.tag += 1;
        for (block, words) in self.blocks.iter_mut().enumerate() {
            words.clear();
            words.extend((0..BLOCK_WORDS).map(|word| expected(self.tag, block, word)));
        }
        let is_paged = resident_kib() < self.blocks.len() * BLOCK_KIB / 2;
        println!("{}", if is_paged { "paged" } else { "resident" });
    }

    fn check_share(&self, first: usize, stride: usize) {
        for block in (first..self.blocks.len()).step_by(stride) {
            for (word, place) in self.blocks[block].iter().enumerate() {
                let found = unsafe { ptr::read_volatile(place) };
                assert_eq!(found, expected(self.tag, block, word), "CORRUPT memory");
            }
        }
    }

    fn check(&self) {
        self.check_share(0, 1);
    }
}

fn rewrite_in_child(heap: &mut Heap) {
    let child = unsafe { fork() };
    if child == 0 {
        heap.check();
        heap.fill();
        heap.check();
        exit(0);
    }
    let mut status = 0;
    assert!(child > 0 && unsafe { waitpid(child, &mut status, 0) } == child && status == 0);
}

fn run_threads(heap: Heap) -> Heap {
    let heap = Arc::new(heap);
    let (finished, reports) = mpsc::channel();
    for number in 0..THREADS {
        let (heap, finished) = (heap.clone(), finished.clone());
        let thread = thread::spawn(move || {
            heap.check_share(number, THREADS);
            drop(heap);
            finished.send(()).unwrap();
        });
        if number % 4 == 3 {
            thread.join().unwrap();
        }
    }
    drop(finished);
    assert_eq!(reports.iter().count(), THREADS);
    Arc::try_unwrap(heap).ok().unwrap()
}

fn await_signal() {
    static HAS_COME: AtomicBool = AtomicBool::new(false);
    extern "C" fn note(_: i32) {
        HAS_COME.store(true, Ordering::Relaxed);
    }
    unsafe { signal(SIGUSR1, note) };
    println!("ready");
    while !HAS_COME.load(Ordering::Relaxed) {
        thread::sleep(Duration::from_millis(10));
    }
}

fn command() -> Command {
    let mut command = Command::new(env::args().nth(2).expect("a command"));
    command.args(env::args().skip(3));
    command
}

fn main() {
    let action = env::args().nth(1).expect("an action");
    let mut heap = Heap {
        blocks: vec![Vec::new(); if action == "large" { 2048 } else { 256 }],
        tag: 0,
    };
    heap.fill();
    match action.as_str() {
        "check" => {}
        "large" => {
            heap.check();
            heap.fill();
        }
        "fork" => rewrite_in_child(&mut heap),
        "threads" => {
            heap = run_threads(heap);
            heap.fill();
        }
        "wait" => await_signal(),
        "churn" => {
            println!("ready");
            loop {
                heap.check();
            }
        }
        "exit" => exit(42),
        "crash" => unsafe { ptr::write_volatile(8 as *mut u8, 0) },
        "exec" => panic!("{}", command().exec()),
        "bare-exec" => panic!("{}", command().env_clear().exec()),
        "thread-exec" => panic!("{:?}", thread::spawn(|| command().exec()).join()),
        "second-exec" => {
            let missing = Command::new("/nonexistent").exec();
            assert_eq!(missing.kind(), ErrorKind::NotFound);
            let too_long = command().arg("x".repeat(256 << 10)).exec();
            assert_eq!(too_long.raw_os_error(), Some(E2BIG));
            heap.check();
            heap.fill();
            panic!("{}", command().exec());
        }
        "spawn" | "vfork" => assert!(command().status().unwrap().success()),
        _ => panic!("the action is unknown"),
    }
    heap.check();
    println!("verified");
}
