#include "userspace/store/cluster/request.hpp"

#include <hiredis/hiredis.h>

namespace mpager {
namespace {

// CRC-16/XMODEM, which the cluster's specification prescribes.
constexpr std::array<uint16_t, 256> kCrcOfByte = [] {
  std::array<uint16_t, 256> table{};
  for (uint32_t byte = 0; byte < table.size(); ++byte) {
    uint32_t crc = byte << 8;
    for (int bit = 0; bit < 8; ++bit) {
      crc = crc << 1 ^ ((crc & 0x8000) != 0 ? 0x1021 : 0);
    }
    table[byte] = static_cast<uint16_t>(crc);
  }
  return table;
}();

}  // namespace

HashSlot hash_slot_of(std::string_view key) {
  uint16_t crc = 0;
  for (const char letter : key) {
    crc = static_cast<uint16_t>(crc << 8 ^ kCrcOfByte[crc >> 8 ^ static_cast<uint8_t>(letter)]);
  }
  return static_cast<HashSlot>(crc % kHashSlots);
}

RequestPtr make_request(Request::Target target, const Request::Words& words, Request::Reader read) {
  std::vector<const char*> starts(words.size());
  std::vector<size_t> sizes(words.size());
  for (size_t index = 0; index < words.size(); ++index) {
    starts[index] = words[index].data();
    sizes[index] = words[index].size();
  }
  char* command = nullptr;
  const auto bytes = ::redisFormatCommandArgv(&command, static_cast<int>(words.size()),
                                              starts.data(), sizes.data());
  if (bytes < 0) {
    throw std::bad_alloc();
  }
  const std::unique_ptr<char, void (*)(char*)> owned(command, ::redisFreeCommand);
  return std::make_shared<Request>(Request{.target = std::move(target),
                                           .command = std::string(command, bytes),
                                           .read = std::move(read)});
}

}  // namespace mpager
