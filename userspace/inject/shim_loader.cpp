#include "userspace/inject/shim_loader.hpp"

#include <fcntl.h>

#include <algorithm>

#include "common/base/error.hpp"
#include "userspace/os/arch/machine.hpp"
#include "userspace/os/arch/system_call.hpp"

namespace mpager {

// The kernel's own code in the process has a `syscall` to borrow.
ShimLoader::ShimLoader(Tracee& thread, const ShimImage& image)
    : thread_(thread),
      image_(image),
      memory_(::open(proc_path(thread.id(), "mem").c_str(), O_RDWR | O_CLOEXEC)) {
  if (!memory_) {
    throw_errno("cannot open the process's memory");
  }
  areas_ = list_areas(thread.id());
  const auto kernels = std::ranges::find(areas_, "[vdso]", &MemoryArea::name);
  std::vector<uint8_t> code(kernels != areas_.end() ? kernels->end - kernels->start : 0);
  const auto found = !code.empty() && read(kernels->start, code)
                         ? std::search(code.begin(), code.end(), arch::kSystemCall.begin(),
                                       arch::kSystemCall.end())
                         : code.end();
  if (found == code.end()) {
    throw Error("the process has no vDSO");
  }
  call_instruction_ = kernels->start + (found - code.begin());
}

void ShimLoader::load(const protocol::Invitation& invitation) {
  uint64_t start = invitation.resume_at == 0 ? find_idle_copy() : 0;
  start = start != 0 ? start : map_copy();
  write(start + image_.invitation(),
        {reinterpret_cast<const uint8_t*>(&invitation), sizeof invitation});
  arch::Registers registers = thread_.registers();
  registers.jump_to(start + image_.entry());
  thread_.set_registers(registers);
}

void ShimLoader::unload() {
  if (mapped_ != 0) {
    call(SYS_munmap, {std::exchange(mapped_, 0), image_.end() + raw::kPage});
  }
}

// An injected copy is one mapping up to its data, and a preloaded one's code has its own.
uint64_t ShimLoader::find_idle_copy() const {
  std::vector<uint8_t> code(image_.code().size());
  for (const MemoryArea& area : areas_) {
    const uint64_t start = area.start - area.offset;
    if (area.permissions == "r-xp" && area.end - start <= image_.data_start() &&
        read(start + image_.code_start(), code) && std::ranges::equal(code, image_.code())) {
      return start;
    }
  }
  return 0;
}

// No page is ever both writable and code. The last is a guard, which keeps the data from merging
// with managed memory.
uint64_t ShimLoader::map_copy() {
  mapped_ = call(SYS_mmap, {0, image_.end() + raw::kPage, PROT_READ | PROT_EXEC,
                            MAP_PRIVATE | MAP_ANONYMOUS, UINT64_MAX, 0});
  call(SYS_mprotect,
       {mapped_ + image_.data_start(), image_.end() - image_.data_start(), PROT_READ | PROT_WRITE});
  write(mapped_, image_.before_data());
  write(mapped_ + image_.data_start(), image_.data_for(mapped_));
  return mapped_;
}

uint64_t ShimLoader::call(long number, const std::array<uint64_t, 6>& arguments) {
  arch::Registers registers = thread_.registers();
  registers.jump_to(call_instruction_);
  registers.set_call(number, arguments);
  thread_.set_registers(registers);
  const long result = thread_.finish_next_call().result();
  if (raw::failed(result)) {
    throw_errno("the process cannot map mpager's code", static_cast<int>(-result));
  }
  return result;
}

bool ShimLoader::read(uint64_t address, std::span<uint8_t> bytes) const {
  return ::pread(memory_.get(), bytes.data(), bytes.size(), static_cast<off_t>(address)) ==
         std::ssize(bytes);
}

void ShimLoader::write(uint64_t address, std::span<const uint8_t> bytes) const {
  if (::pwrite(memory_.get(), bytes.data(), bytes.size(), static_cast<off_t>(address)) !=
      std::ssize(bytes)) {
    throw_errno("cannot write to the process's memory");
  }
}

}  // namespace mpager
