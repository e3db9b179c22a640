// What users type, the files that they give, and what their servers send.
#include "common/base/size.hpp"
#include "common/base/text.hpp"
#include "common/policy/policy_spec.hpp"
#include "common/trace/trace.hpp"
#include "sim/chain/file/chain_file.hpp"
#include "sim/sweep/capacity.hpp"
#include "tests/fuzz/target.hpp"
#include "userspace/control/view/run_page.hpp"
#include "userspace/store/cluster/server_state.hpp"

namespace mpager::fuzz {
namespace {

void read_trace(FuzzedDataProvider& input, trace::ReadOptions options) {
  // A few bytes may rightly stand for very many requests.
  options.limit = 20'000;
  options.max_bytes = kMiB;
  const trace::Trace trace =
      trace::read_trace(as_file(input.ConsumeRemainingBytesAsString()), options);
  for (const uint32_t page : trace.requests) {
    expect(page < trace.page_numbers.size(), "every page has an id");
  }
  trace::Columns(trace.columns).for_each([&](const auto& column) {
    expect(column.empty() || column.size() == trace.requests.size(), "a column is whole or absent");
  });
}

const Target kTrace("trace", [](FuzzedDataProvider& input) { read_trace(input, {}); });

// The options come from the end of the input, so that a plain file is a good seed.
const Target kTraceOptions("trace-options", [](FuzzedDataProvider& input) {
  static const std::vector<std::string> formats = split(trace::format_names(), '|');
  const auto column = [&] {
    return input.PickValueInArray({"", "", "", "1", "2", "3", "size", "2,1"});
  };
  read_trace(input, {.format = formats[input.ConsumeIntegral<uint8_t>() % formats.size()],
                     .ids = input.PickValueInArray({"auto", "decimal", "hex", "string"}),
                     .header = input.PickValueInArray({"auto", "yes", "no"}),
                     .delimiter = input.PickValueInArray({"", "", ",", " "}),
                     .id_column = column(),
                     .size_column = column(),
                     .cost_column = column(),
                     .process_column = column(),
                     .length_column = column(),
                     .repeat_column = column(),
                     .volume_columns = column(),
                     .ignored_columns = column(),
                     .length_in_blocks = input.ConsumeBool(),
                     .length_bytes = input.PickValueInArray<uint64_t>({0, 0, 1, 512}),
                     .page_bytes = input.PickValueInArray<uint64_t>({0, 0, 1, 4096, kGiB}),
                     .block_bytes = input.PickValueInArray<uint64_t>({0, 0, 1, 512})});
});

const Target kChain("chain", [](FuzzedDataProvider& input) {
  sim::read_chain_file(as_file(input.ConsumeRemainingBytesAsString()), [](const std::string&) {});
});

const Target kSpec("spec", [](FuzzedDataProvider& input) {
  const std::string text = input.ConsumeRemainingBytesAsString();
  // A path would load whatever code is there.
  if (text.find('/') == std::string::npos) {
    const PolicySpec spec = parse_policy_spec(text);
    expect(spec.values.size() == params_of(*spec.policy).size(), "each parameter has a value");
  }
});

const Target kSize("size", [](FuzzedDataProvider& input) {
  format_size(parse_size(input.ConsumeRemainingBytesAsString()));
});

const Target kCapacity("capacity", [](FuzzedDataProvider& input) {
  const auto distinct_pages = input.ConsumeIntegralInRange<uint64_t>(1, trace::kMostPages);
  for (const sim::Capacity& capacity :
       sim::parse_capacities({input.ConsumeRemainingBytesAsString()})) {
    expect(capacity.pages(distinct_pages) > 0, "a cache holds a page");
  }
});

const Target kStatistics("statistics", [](FuzzedDataProvider& input) {
  const std::string path = as_file(input.ConsumeRemainingBytesAsString());
  report::to_html(page_of_runs(std::span(&path, 1)));
});

const Target kUrl("url", [](FuzzedDataProvider& input) {
  for (const ServerAddress& server : parse_store_url(input.ConsumeRemainingBytesAsString())) {
    expect(ServerAddress::parse(server.text()) == server, "an address reads back as it was");
  }
});

// Each reply is taken for the answer to every question.
const Target kReplies("replies", [](FuzzedDataProvider& input) {
  const auto unless_refused = [](const auto& read) {
    try {
      read();
    } catch (const Setback&) {
      return;
    }
  };
  unless_refused([&] {
    ReplyReader reader;
    reader.feed(input.ConsumeRemainingBytesAsString());
    while (const std::optional<Reply> reply = reader.next(kKiB)) {
      unless_refused([&] { setback_of(*reply, {.password = "secret"}); });
      unless_refused([&] { check_has_room(*reply), check_keeps_keys(*reply); });
      unless_refused([&] { const Role role(*reply); });
      unless_refused([&] {
        const Topology topology = topology_of(*reply, {"host", 1});
        expect(std::ranges::max(topology.owners) < topology.primaries.size(), "owners exist");
      });
    }
  });
});

}  // namespace
}  // namespace mpager::fuzz
