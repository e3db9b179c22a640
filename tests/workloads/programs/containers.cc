// Input for the compiler: the standard containers, instantiated for KINDS different types.
#include <algorithm>
#include <map>
#include <string>
#include <vector>

template <int kKind>
struct Record {
  std::string name;
  long amount;
};

template <int kKind>
long summarize(const std::vector<std::string>& names) {
  std::map<std::string, Record<kKind>> by_name;
  for (const std::string& name : names) {
    by_name[name].amount += kKind;
  }
  std::vector<Record<kKind>> records;
  for (const auto& [name, record] : by_name) {
    records.push_back({name, record.amount});
  }
  std::sort(records.begin(), records.end(), [](auto& a, auto& b) { return a.amount < b.amount; });
  if constexpr (kKind > 1) {
    return records.front().amount + summarize<kKind - 1>(names);
  }
  return records.back().amount;
}

template long summarize<KINDS>(const std::vector<std::string>&);
