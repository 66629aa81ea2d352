// Exact sizing of one layout: labels downstream, then the cheapest choices back upstream. CPU only.
#include "labels.hpp"

// A row of the pipe table that gpusewer/sizing/compiled.py packs.
struct PipeRow {
  double flow, length, cut_depth, outfall_depth, has_manhole, may_pump, mean_bulge;
};

// `tables` is [pipe][TOP_UP, BOTTOM_UP, TOP_DOWN, RISE_MIN][size], with a NaN top where a size is not allowed.
// Feeders are listed for each pipe and then for each outfall. `floors` holds, for pipes, manholes and pumps,
// the table and the class of each pipe; `cells` their start, scale and count.
// A station counts as an outfall, whose `mains` begin at its entry in `first_main`.
// `choices` gets [pipe][size, pumped, start]; size -1 marks a pipe that cannot be laid although its feeders can.
extern "C" double size_layout(int count, int outfalls, int sizes, const int* order, const int* first_feeder,
                              const int* feeder_list, const double* diameters, const double* tables,
                              const PipeRow* pipes, const double* settings, const double* const* floors,
                              const int* classes, const double* cells, const int* first_main,
                              const MainOption* mains, double* choices) {
  Sizer sizer{diameters, settings[0] != 0, settings[1] != 0, settings[2] != 0, settings[3], settings[4],
              (int)settings[5], (int)settings[6], false, settings[7], settings[8]};
  std::vector<Front> fronts(count);
  std::vector<Feeder> feeders;
  std::vector<Option> options;
  Front front;
  const auto floor_of = [&](int price, int pipe) {
    const double* grid = cells + 3 * price;
    const Index block = (Index)classes[price * (count + 1) + pipe] * (price < 2 ? sizes : 1) * (int)grid[2];
    return Floor{floors[price] ? floors[price] + block : nullptr, grid[0], grid[1], (int)grid[2]};
  };
  const auto gather = [&](int target) {
    feeders.clear();
    for (int i = first_feeder[target]; i < first_feeder[target + 1]; ++i)
      feeders.push_back({&fronts[feeder_list[i]], pipes[feeder_list[i]].flow});
    return std::none_of(feeders.begin(), feeders.end(), [](const Feeder& feeder) { return feeder.front->empty(); });
  };
  std::vector<bool> at_outfall(count);
  for (int i = first_feeder[count]; i < first_feeder[count + outfalls]; ++i) at_outfall[feeder_list[i]] = true;

  for (int i = 0; i < count; ++i) {
    const int p = order[i];
    if (!gather(p)) continue;
    const double* table = tables + (Index)p * 4 * sizes;
    const PipeRow& own = pipes[p];
    options.clear();
    for (int k = 0; k < sizes; ++k)
      if (table[k] == table[k]) options.push_back({k, table[k], table[sizes + k], table[2 * sizes + k], table[3 * sizes + k]});
    const Pipe pipe = {own.flow, own.length, own.cut_depth, own.outfall_depth, own.has_manhole != 0, own.may_pump != 0,
                       at_outfall[p], floor_of(0, p), floor_of(1, p), floor_of(2, p), own.mean_bulge};
    sizer.size(pipe, options, feeders, front);
    fronts[p] = front;
    if (front.empty()) choices[3 * p] = -1;
  }

  std::vector<const Label*> chosen(count);
  const auto choose = [&](int target, int least, int most, double reach, bool by_level) {
    for (int i = first_feeder[target]; i < first_feeder[target + 1]; ++i) {
      const Label*& best = chosen[feeder_list[i]];
      for (const Label& label : fronts[feeder_list[i]])
        if (label.size >= least && label.size <= most && (!best || label.cost < best->cost) &&
            label.down - (by_level ? sizer.offset(label.size) : 0) <= reach + 1e-10)
          best = &label;
    }
  };
  double total = 0;
  for (int outfall = count; outfall < count + outfalls; ++outfall) {
    if (!gather(outfall)) return NONE;
    const Station station = {mains + first_main[outfall - count], mains + first_main[outfall - count + 1]};
    const Sizer::Outlet outlet = sizer.close(feeders, sizes, floor_of(1, count), station);
    if (outlet.cost == NONE) return NONE;
    total += outlet.cost;
    choose(outfall, feeders.size() == 1 ? outlet.size : 0, outlet.size, outlet.reach, false);
  }
  for (int i = count - 1; i >= 0; --i) {
    const int p = order[i];
    const Label& label = *chosen[p];
    choices[3 * p] = label.size, choices[3 * p + 1] = label.pumped, choices[3 * p + 2] = label.up;
    choose(p, 0, label.size, label.reach, !label.pumped);
  }
  return total;
}
