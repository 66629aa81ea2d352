// The label method: for one pipe, every (size, depth of its end, cost of all that is upstream) that no other beats.
// gpusewer/sizing/labels.py is the same in NumPy.
#pragma once
#include "host/thinning.hpp"
#include "shared/physics/formula_prices.cuh"

struct Option {
  int size;
  DepthLimits<double> limits;
};

// For a bound: the least that a price can be at any greater depth, where it does not simply rise.
struct Floor {
  const double* table = nullptr;  // [size][cell], or [cell]; null where there is no floor
  double start = 0;               // m, of the first cell
  double scale = 0;               // cells in a metre
  int cells = 0;

  double operator()(double price, int size, double depth) const {
    if (!table) {
      return price;
    }
    return lesser(price, table[size * cells + int(clamp((priced(depth) - start) * scale, 0.0, cells - 1.0))]);
  }
};

struct Pipe {
  double flow;           // m³/s
  double length;         // m
  double cut_depth;      // m, of the cut pipes that start in its manhole
  double outfall_depth;  // m
  double mean_bulge;     // m
  int has_manhole;
  int may_pump;
  int at_outfall;
};

struct Floors {
  Floor pipe;
  Floor manhole;
  Floor pump;
};

// One size that a station's rising main may have. See gpusewer/physics/stations.py.
struct MainOption {
  double price;         // of the main
  double extra_head;    // m; the head less the sump's depth
  double deepest_sump;  // m
  double rate;          // m³/s
  double pump_floor;    // for a bound, the least that the pump can cost; else infinite
};

// The sizes of a station's main. An outfall has none.
struct Station {
  const MainOption* first = nullptr;
  const MainOption* after = nullptr;

  double cost(double sump) const {
    double least = first == after ? 0 : NONE;
    for (const MainOption* main = first; main != after; ++main) {
      if (sump <= main->deepest_sump) {
        const double pump = PipePrices{0, main->rate, 0}.pump(greater(sump + main->extra_head, 0.0));
        least = lesser(main->price + lesser(pump, main->pump_floor), least);
      }
    }
    return least;
  }
};

struct SizerSettings {
  const double* diameters;  // m
  int crown;
  int optimistic;  // whatever is not exact is relaxed, so that the total is a lower bound
  int drops;
  int hasty;  // a search over layouts keeps few labels, and stops at the first size that adds nothing
  int most_labels;
  int lift_steps;         // levels to which a pump may lift
  double max_lift;        // m
  double drop_threshold;  // m
  double small_lift;      // m; a pump that lifts less pays the fine
  double small_lift_fine;
};

// The prices of one pipe at one size, with their floors and fines.
struct LabelPrices {
  const SizerSettings& settings;
  const Floors& floors;
  int size;
  PipePrices plain;

  MEMBER double pipe(double depth) const { return plain.length * floors.pipe(plain.by_the_metre(depth), size, depth); }
  MEMBER double manhole(double depth) const { return floors.manhole(plain.manhole(depth), size, depth); }

  double pump(double height) const {
    height = greater(height, 0.0);
    const double fine = priced(height) < settings.small_lift ? settings.small_lift_fine : 0;
    return floors.pump(plain.pump(height), 0, height) + fine;
  }
};

struct Outlet {
  double cost = NONE;
  double reach = 0;  // as in Label
  int size = 0;
};

class Sizer {
 public:
  explicit Sizer(const SizerSettings& settings) : settings(settings) {}

  double offset(int size) const { return settings.crown ? settings.diameters[size] : 0; }

  LabelPrices prices(const Pipe& pipe, const Floors& floors, int size) const {
    return {settings, floors, size, {settings.diameters[size], pipe.flow, pipe.length}};
  }

  void size(const Pipe& pipe, const Floors& floors, const List<Option>& options, const List<Feeder>& feeders,
            Front& front) {
    front.clear();
    by_level.reset(feeders.size());
    by_depth.reset(feeders.size());
    own.reset(1);
    int widest = 0;
    for (const Feeder& feeder : feeders) {
      widest = greater(widest, feeder.front->back().size);
    }
    for (const Option& option : options) {
      by_level.admit(feeders, option.size, offsets());
      if (by_level.total.empty()) {
        continue;
      }
      make_labels({pipe, option, prices(pipe, floors, option.size)}, feeders);
      const size_t before = front.size();
      keep_unbeaten(front);
      if (settings.hasty && before && front.size() == before && option.size >= widest) {
        break;
      }
      if (!pipe.at_outfall) {  // there the manhole's price depends on the size too
        let_compete(front, before);
      }
    }
    if (settings.hasty) {
      sketch(front, own.curves[0], settings.most_labels, offsets(), made);
    } else {
      thin(front, settings.most_labels, settings.optimistic, areas);
    }
  }

  // The cheapest way for these pipes to end at an outfall or a station.
  Outlet close(const List<Feeder>& arrivals, int sizes, const Floors& floors, const Station& station = {}) {
    Outlet best;
    by_depth.reset(arrivals.size());
    for (int size = 0; size < sizes; ++size) {
      if (!comes_next(arrivals, size)) {
        continue;
      }
      if (arrivals.size() == 1) {
        by_depth.curves[0].clear();  // a lone pipe has exactly this size
      }
      by_depth.admit(arrivals, size, nullptr);
      const LabelPrices well = prices(Pipe{}, floors, size);
      for (const Point& point : by_depth.total) {
        const double cost = point.cost + well.manhole(point.key) + station.cost(point.key);
        if (cost < best.cost) {
          best = {cost, point.key, size};
        }
      }
    }
    return best;
  }

 private:
  // One pipe at one size.
  struct Trial {
    const Pipe& pipe;
    const Option& option;
    LabelPrices prices;

    MEMBER double manhole(double depth) const {
      return pipe.has_manhole ? manhole_cost(prices, depth, pipe.cut_depth) : 0;
    }
  };

  static constexpr double TOLERANCE = Tolerance<double>::DEPTH;

  const SizerSettings settings;
  Confluence by_level;  // of the feeders, as the junction rule sees them
  Confluence by_depth;  // as a pump or an outfall sees them
  Confluence own;       // the pipe's own labels so far
  Front made;           // at the present size
  Curve sources;
  List<double> areas;

  const double* offsets() const { return settings.crown ? settings.diameters : nullptr; }

  bool comes_next(const List<Feeder>& arrivals, int size) const {
    for (size_t arrival = 0; arrival < arrivals.size(); ++arrival) {
      const Front& front = *arrivals[arrival].front;
      if (by_depth.taken[arrival] < front.size() && front[by_depth.taken[arrival]].size == size) {
        return true;
      }
    }
    return false;
  }

  void make_labels(const Trial& trial, const List<Feeder>& feeders) {
    made.clear();
    by_gravity(trial, feeders);
    if (!trial.pipe.may_pump) {
      return;
    }
    if (settings.crown) {
      by_depth.admit(feeders, trial.option.size, nullptr);
    }
    const size_t without_pumps = made.size();
    by_pump(trial, (settings.crown ? by_depth : by_level).total);
    if (made.size() > without_pumps) {
      sort(made, [](const Label& one, const Label& other) { return one.end < other.end; });
    }
  }

  MEMBER void lay(const Trial& trial, double start, double cost, double reach, bool pumped) {
    const double end = highest_end(trial.option.limits, start);
    cost += trench_cost(trial.prices, start, end, trial.pipe.mean_bulge);
    cost += outfall_pump_cost(trial.prices, end, trial.pipe.outfall_depth);
    made.push_back({end, cost, start, reach, trial.option.size, pumped});
  }

  double drop_costs(const List<Feeder>& feeders, double key, double start) const {
    const auto reaches = [&](const Point& point) { return point.key <= key + 2 * SAME_KEY; };
    double cost = 0;
    for (size_t feeder = 0; feeder < feeders.size(); ++feeder) {
      const Curve& curve = by_level.curves[feeder];
      const Point& taken = curve[leading_count(curve, reaches) - 1];
      const PipePrices its = {settings.diameters[taken.size], feeders[feeder].flow, 0};
      cost += drop_cost(its, start - taken.end, settings.drop_threshold);
    }
    return cost;
  }

  void by_gravity(const Trial& trial, const List<Feeder>& feeders) {
    const DepthLimits<double>& limits = trial.option.limits;
    const Curve& total = by_level.total;
    const double shift = offset(trial.option.size);
    for (size_t place = 0; place < total.size(); ++place) {
      if (place + 1 < total.size() && total[place + 1].key + shift <= limits.shallowest_start) {
        continue;  // the next is cheaper, and gives the same start
      }
      const Point& above = total[place];
      const double start = greater(limits.shallowest_start, above.key + shift);
      if (start > limits.deepest_start + TOLERANCE) {
        break;
      }
      const double structures = trial.manhole(start) + (settings.drops ? drop_costs(feeders, above.key, start) : 0);
      lay(trial, start, above.cost + structures, above.key, false);
    }
  }

  // A pump may lift to any level. A bound charges each band of levels the least lift and the highest start in it.
  void by_pump(const Trial& trial, const Curve& total) {
    const DepthLimits<double>& limits = trial.option.limits;
    const double deepest_junction = by_level.total.back().key + offset(trial.option.size);
    if (total.empty() || deepest_junction <= limits.shallowest_start) {
      return;
    }
    sources.clear();
    for (const Point& point : total) {
      extend(sources, {point.key, point.cost + trial.manhole(point.key)});
    }
    const double room = greater(lesser(limits.deepest_start, deepest_junction) - limits.shallowest_start, 0.0);
    const double band = room / settings.lift_steps;
    double cheapest = NONE;
    for (int step = 0; step < settings.lift_steps; ++step) {
      const double start = limits.shallowest_start + step * band;
      const Point* source = cheaper_source(trial, start, settings.optimistic ? start + band : start, cheapest);
      if (source) {
        lay(trial, start, cheapest, source->key, true);
      }
    }
    // Where the limit on the lift binds, the highest start is the limit itself.
    for (const Point& source : sources) {
      const double start = source.key - settings.max_lift;
      if (!settings.optimistic && start > limits.shallowest_start && start <= limits.deepest_start + TOLERANCE) {
        lay(trial, start, source.cost + trial.prices.pump(settings.max_lift), source.key, true);
      }
    }
  }

  // The source from which a lift to `charged` costs least, if that is below `cheapest`, which it then lowers.
  const Point* cheaper_source(const Trial& trial, double start, double charged, double& cheapest) const {
    const Point* best = nullptr;
    for (const Point& source : sources) {
      if (source.key - settings.max_lift > charged + TOLERANCE) {
        break;
      }
      if (!settings.optimistic && source.key <= start) {
        continue;
      }
      const double cost = source.cost + trial.prices.pump(source.key - charged);
      if (cost < cheapest) {
        cheapest = cost;
        best = &source;
      }
    }
    return best;
  }

  // A smaller pipe that ends no deeper and costs no more serves every pipe below at least as well.
  void keep_unbeaten(Front& front) const {
    const size_t before = front.size();
    const Curve& smaller = own.curves[0];
    size_t rival = 0;
    double least = NONE;
    for (const Label& label : made) {
      for (; rival < smaller.size() && smaller[rival].key <= label.end - offset(label.size) + SAME_KEY; ++rival) {
        least = lesser(smaller[rival].cost, least);
      }
      if (!(label.cost < least)) {
        continue;
      }
      least = label.cost;
      if (front.size() > before && label.end <= front.back().end + SAME_KEY) {
        front.pop_back();
      }
      front.push_back(label);
    }
  }

  // The labels from `first` on become rivals of the larger sizes.
  void let_compete(const Front& front, size_t first) {
    own.added.clear();
    for (size_t place = first; place < front.size(); ++place) {
      const Label& label = front[place];
      own.added.push_back({label.end - offset(label.size), label.cost, label.end, label.size});
    }
    own.unite(own.curves[0]);
  }
};
