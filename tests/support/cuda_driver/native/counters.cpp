#include "counters.hpp"

#include <algorithm>
#include <array>
#include <map>

#include "failure.hpp"

namespace {

using Shape = std::array<u32, 6>;  // the grid, then the block

struct Total {
  u64 launches;
  Work work;
};

std::map<std::pair<std::string, Shape>, Total> totals;

}  // namespace

Traffic stand_in_traffic;

void count_launch(const std::string& kernel, Dimensions grid, Dimensions block, const Work& work) {
  Total& total = totals[{kernel, {grid.x, grid.y, grid.z, block.x, block.y, block.z}}];
  total.launches += 1;
  total.work.instructions += work.instructions;
  total.work.float64_instructions += work.float64_instructions;
  total.work.longest_thread = std::max(total.work.longest_thread, work.longest_thread);
}

extern "C" {

// A line for each kernel and shape of launch: the name, the shape, the number of launches and their work.
const char* stand_in_launches() {
  const std::lock_guard lock(device_mutex);
  static thread_local std::string table;
  table.clear();
  for (const auto& [key, total] : totals) {
    table += key.first;
    for (const u32 extent : key.second) {
      table += " " + std::to_string(extent);
    }
    const Work& work = total.work;
    for (const u64 count : {total.launches, work.instructions, work.float64_instructions, work.longest_thread}) {
      table += " " + std::to_string(count);
    }
    table += "\n";
  }
  return table.c_str();
}

void stand_in_reset_counters() {
  const std::lock_guard lock(device_mutex);
  totals.clear();
  stand_in_traffic = {};
}
}
