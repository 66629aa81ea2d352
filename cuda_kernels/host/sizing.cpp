// Exact sizing of one layout, on one thread: labels downstream, then the cheapest choices back upstream.
#include "host/labels.hpp"

// Where one pipe of one size may lie, in metres; see DepthLimits.
struct SizeRow {
  double shallowest_start;  // NaN where the size is not allowed
  double deepest_start;
  double shallowest_end;
  double least_deepening;
};

// Pipes of one class share a floor.
struct FloorTable {
  Floor first;
  int class_stride;    // numbers from one class's table to the next
  const int* classes;  // of each pipe, and then of outfalls

  Floor of(int pipe) const {
    Floor floor = first;
    floor.table = first.table ? first.table + (Index)classes[pipe] * class_stride : nullptr;
    return floor;
  }
};

struct Choice {
  double start;  // m deep
  int size;      // -1 for a pipe that cannot be laid although its feeders can
  int pumped;
};

// A station counts as an outfall, and outfalls are numbered after the pipes.
struct SizingTask {
  SizerSettings settings;
  int pipe_count;
  int outfall_count;
  int size_count;
  const int* order;  // each pipe after its feeders
  const int* first_feeder;
  const int* feeders;
  const Pipe* pipes;
  const SizeRow* sizes;  // [pipe][size]
  FloorTable pipe_floors;
  FloorTable manhole_floors;
  FloorTable pump_floors;
  const int* first_main;  // of each outfall
  const MainOption* mains;
  Choice* choices;
};

class Sizing {
 public:
  explicit Sizing(const SizingTask& task)
      : task(task), sizer(task.settings), fronts(task.pipe_count), chosen(task.pipe_count) {}

  void label_pipes() {
    Front front;
    for (int place = 0; place < task.pipe_count; ++place) {
      const int pipe = task.order[place];
      if (!gather(pipe)) {
        continue;
      }
      sizer.size(task.pipes[pipe], floors_of(pipe), options_of(pipe), feeders, front);
      fronts[pipe] = front;  // a copy takes no more memory than it needs
      task.choices[pipe].size = front.empty() ? -1 : 0;
    }
  }

  double close_outfalls() {
    double total = 0;
    for (int outfall = 0; outfall < task.outfall_count; ++outfall) {
      if (!gather(task.pipe_count + outfall)) {
        return NONE;
      }
      const Station station = {task.mains + task.first_main[outfall], task.mains + task.first_main[outfall + 1]};
      const Outlet outlet = sizer.close(feeders, task.size_count, floors_of(task.pipe_count), station);
      total += outlet.cost;
      const int least_size = feeders.size() == 1 ? outlet.size : 0;
      choose_feeders(task.pipe_count + outfall, {least_size, outlet.size}, outlet.reach, false);
    }
    return total;
  }

  void choose_upstream() {
    for (int place = task.pipe_count - 1; place >= 0; --place) {
      const int pipe = task.order[place];
      const Label& label = *chosen[pipe];
      task.choices[pipe] = {label.start, label.size, label.pumped};
      choose_feeders(pipe, {0, label.size}, label.reach, !label.pumped);
    }
  }

 private:
  const SizingTask& task;
  Sizer sizer;
  List<Front> fronts;
  List<const Label*> chosen;
  List<Feeder> feeders;
  List<Option> options;

  Floors floors_of(int pipe) const {
    return {task.pipe_floors.of(pipe), task.manhole_floors.of(pipe), task.pump_floors.of(pipe)};
  }

  const List<Option>& options_of(int pipe) {
    options.clear();
    for (int size = 0; size < task.size_count; ++size) {
      const SizeRow& row = task.sizes[(Index)pipe * task.size_count + size];
      if (!__builtin_isnan(row.shallowest_start)) {
        options.push_back(
            {size, {row.shallowest_start, row.deepest_start, row.shallowest_end, NONE, row.least_deepening, NONE}});
      }
    }
    return options;
  }

  // False if a feeder cannot be laid.
  bool gather(int target) {
    feeders.clear();
    for (int place = task.first_feeder[target]; place < task.first_feeder[target + 1]; ++place) {
      const int feeder = task.feeders[place];
      feeders.push_back({&fronts[feeder], task.pipes[feeder].flow});
    }
    return none_of(feeders, [](const Feeder& feeder) { return feeder.front->empty(); });
  }

  // Each feeder's cheapest label among these sizes that lies no deeper than `reach`.
  void choose_feeders(int target, Interval<int> sizes, double reach, bool by_level) {
    constexpr double SAME_DEPTH = 1e-10;  // m
    for (int place = task.first_feeder[target]; place < task.first_feeder[target + 1]; ++place) {
      const Label*& best = chosen[task.feeders[place]];
      for (const Label& label : fronts[task.feeders[place]]) {
        const bool has_size = label.size >= sizes.least && label.size <= sizes.most;
        const bool reaches = label.end - (by_level ? sizer.offset(label.size) : 0) <= reach + SAME_DEPTH;
        if (has_size && reaches && (!best || label.cost < best->cost)) {
          best = &label;
        }
      }
    }
  }
};

// Returns the least cost, which is infinite where there is no design.
EXPORT double size_layout(const SizingTask* task) {
  Sizing sizing(*task);
  sizing.label_pipes();
  const double total = sizing.close_outfalls();
  if (total < NONE) {
    sizing.choose_upstream();
  }
  return total;
}
