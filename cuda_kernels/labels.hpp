// Pareto labels: for one pipe, the (size, depth of its end, cost of everything upstream) that no other beats.
// gpusewer/sizing/labels.py is the same in NumPy. The four price functions are generated before this file.
#pragma once
#include <algorithm>
#include <vector>

constexpr double NONE = __builtin_inf(), TOLERANCE = 2e-10, ROUNDING = 1e-12;

struct Label {
  double down, cost, up, reach;  // `reach` is the deepest that any feeder's label was allowed to be
  int size, pumped;
};
typedef std::vector<Label> Front;  // by size, then depth

struct Point { double key, cost, down; int size; };
typedef std::vector<Point> Curve;  // keys rise and costs fall

struct Option { int size; double top_up, bottom_up, top_down, rise_min; };

// For a bound: the least that a price can be at any greater depth, where it does not simply rise. May be null.
struct Floor {
  const double* table = nullptr;  // [size][cell], or [cell]
  double start = 0, scale = 0;
  int cells = 0;
  double operator()(double price, int size, double x) const {
    return table ? lesser(price, table[size * cells + (int)clamp((x - start) * scale, 0.0, cells - 1.0)]) : price;
  }
};

struct Pipe {
  double flow, length, cut_depth, outfall_depth;  // `cut_depth`: of the cut pipes that start in its manhole
  bool has_manhole, may_pump, at_outfall;
  Floor pipe_floor, manhole_floor, pump_floor;
  double mean_bulge = 0;  // m that its true mean depth has over the mean of its two ends
};

// One size that a station's rising main may have. See gpusewer/stations.py.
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
      if (sump > main->deepest_sump) continue;
      const double head = priced(greater(sump + main->extra_head, 0.0));
      const double pump = lesser(pump_price(0, main->rate, 0, head), main->pump_floor);
      least = lesser(main->price + pump, least);
    }
    return least;
  }
};

struct Feeder { const Front* front; double flow; };

struct Sizer {
  const double* diameters;
  bool crown, optimistic, drops;  // an optimistic pass gives a lower bound
  double max_lift, drop_threshold;
  int most_labels, lift_steps;
  bool hasty = false;  // a search over layouts keeps few labels, and stops at the first size that adds nothing
  double small_lift = 0;  // m; a pump that lifts less pays the fine
  double small_lift_fine = 0;

  double offset(int size) const { return crown ? diameters[size] : 0; }

  // The labels of several feeders up to some size, and the least total cost at each depth.
  struct Junction {
    std::vector<Curve> curves;
    std::vector<size_t> taken;
    Curve total, added, merged;

    void reset(size_t feeders) {
      if (curves.size() < feeders) curves.resize(feeders);
      for (size_t f = 0; f < feeders; ++f) curves[f].clear();
      taken.assign(feeders, 0);
      total.assign(feeders ? 0 : 1, Point{-NONE, 0});
    }

    void unite(Curve& curve) {
      merged.clear();
      for (size_t a = 0, b = 0; a < curve.size() || b < added.size();)
        keep(merged, b == added.size() || (a < curve.size() && curve[a].key <= added[b].key) ? curve[a++] : added[b++]);
      curve.swap(merged);
    }

    void admit(const std::vector<Feeder>& feeders, int size, const double* offsets) {
      bool changed = false;
      for (size_t f = 0; f < feeders.size(); ++f) {
        const Front& front = *feeders[f].front;
        for (size_t& i = taken[f]; i < front.size() && front[i].size <= size; changed = true) {
          added.clear();
          for (const int k = front[i].size; i < front.size() && front[i].size == k; ++i)
            added.push_back({front[i].down - (offsets ? offsets[k] : 0), front[i].cost, front[i].down, k});
          unite(curves[f]);
        }
      }
      if (!changed) return;
      total = curves[0];
      for (size_t f = 1; f < feeders.size(); ++f) add(curves[f]);
    }

    void add(const Curve& other) {
      merged.clear();
      for (size_t a = 0, b = 0; !total.empty() && !other.empty();) {
        keep(merged, {greater(total[a].key, other[b].key), total[a].cost + other[b].cost});
        const double next_a = a + 1 < total.size() ? total[a + 1].key : NONE;
        const double next_b = b + 1 < other.size() ? other[b + 1].key : NONE;
        if (next_a == NONE && next_b == NONE) break;
        ++(next_a <= next_b ? a : b);
      }
      total.swap(merged);
    }
  };

  static void keep(Curve& curve, const Point& point) {
    if (!(point.cost < (curve.empty() ? NONE : curve.back().cost))) return;
    if (!curve.empty() && point.key <= curve.back().key + ROUNDING) curve.pop_back();
    curve.push_back(point);
  }

  Junction by_level, by_depth, own;
  Front made;
  Curve sources;
  std::vector<double> areas;

  __attribute__((always_inline)) double manhole(const Pipe& pipe, int size, double depth) const {
    depth = priced(greater(depth, pipe.cut_depth));
    return pipe.has_manhole ? pipe.manhole_floor(manhole_price(diameters[size], 0, pipe.length, depth), size, depth) : 0;
  }

  double pump(const Pipe& pipe, double height) const {
    height = priced(greater(height, 0.0));
    const double fine = height < small_lift ? small_lift_fine : 0;
    return pipe.pump_floor(pump_price(0, pipe.flow, 0, height), 0, height) + fine;
  }

  __attribute__((always_inline)) void lay(const Pipe& pipe, const Option& option, double up, double cost, double reach, bool pumped) {
    const double down = greater(option.top_down, up + option.rise_min);
    const double depth = priced((up + down) / 2 + pipe.mean_bulge);
    cost += pipe.length * pipe.pipe_floor(pipe_price(diameters[option.size], pipe.flow, pipe.length, depth), option.size, depth);
    if (down > pipe.outfall_depth + 1e-9) cost += pump(pipe, down - pipe.outfall_depth);
    made.push_back({down, cost, up, reach, option.size, pumped});
  }

  double drop_costs(const std::vector<Feeder>& feeders, double key, double up) const {
    double cost = 0;
    for (size_t f = 0; f < feeders.size(); ++f) {
      const Curve& curve = by_level.curves[f];
      const Point& end = *(std::upper_bound(curve.begin(), curve.end(), key + 2 * ROUNDING,
                                            [](double x, const Point& p) { return x < p.key; }) - 1);
      if (up - end.down > drop_threshold + 1e-9) cost += drop_price(diameters[end.size], feeders[f].flow, 0, priced(up - end.down));
    }
    return cost;
  }

  void by_gravity(const Pipe& pipe, const Option& option, const std::vector<Feeder>& feeders) {
    const Curve& total = by_level.total;
    const double shift = offset(option.size);
    for (size_t i = 0; i < total.size(); ++i) {
      if (i + 1 < total.size() && total[i + 1].key + shift <= option.top_up) continue;
      const double up = greater(option.top_up, total[i].key + shift);
      if (up > option.bottom_up + TOLERANCE) break;
      const double structures = manhole(pipe, option.size, up) + (drops ? drop_costs(feeders, total[i].key, up) : 0);
      lay(pipe, option, up, total[i].cost + structures, total[i].key, false);
    }
  }

  // A pump may lift to any level. A bound charges each band of levels the least lift and the highest start in it.
  void by_pump(const Pipe& pipe, const Option& option, const Curve& total) {
    if (total.empty() || by_level.total.back().key + offset(option.size) <= option.top_up) return;
    const double deepest = lesser(option.bottom_up, by_level.total.back().key + offset(option.size));
    sources.clear();
    for (const Point& point : total) keep(sources, {point.key, point.cost + manhole(pipe, option.size, point.key)});
    const double band = greater(deepest - option.top_up, 0.0) / lift_steps;
    double cheapest = NONE;
    for (int step = 0; step < lift_steps; ++step) {
      const double up = option.top_up + step * band, low = optimistic ? up + band : up;
      const Point* best = nullptr;
      for (const Point& source : sources) {
        if (source.key - max_lift > (optimistic ? low : up) + TOLERANCE) break;
        if (!optimistic && source.key <= up) continue;
        const double cost = source.cost + pump(pipe, source.key - low);
        if (cost < cheapest) cheapest = cost, best = &source;
      }
      if (best) lay(pipe, option, up, cheapest, best->key, true);
    }
    // Where the limit on the lift binds, the highest start is the limit itself.
    for (const Point& source : sources) {
      const double up = source.key - max_lift;
      if (!optimistic && up > option.top_up && up <= option.bottom_up + TOLERANCE)
        lay(pipe, option, up, source.cost + pump(pipe, max_lift), source.key, true);
    }
  }

  void size(const Pipe& pipe, const std::vector<Option>& options, const std::vector<Feeder>& feeders, Front& front) {
    front.clear();
    by_level.reset(feeders.size()), by_depth.reset(feeders.size()), own.reset(1);
    int widest = 0;
    for (const Feeder& feeder : feeders) widest = greater(widest, feeder.front->back().size);
    for (const Option& option : options) {
      made.clear();
      by_level.admit(feeders, option.size, crown ? diameters : nullptr);
      if (by_level.total.empty()) continue;
      by_gravity(pipe, option, feeders);
      if (pipe.may_pump) {
        if (crown) by_depth.admit(feeders, option.size, nullptr);
        const size_t gravity = made.size();
        by_pump(pipe, option, (crown ? by_depth : by_level).total);
        if (made.size() > gravity) std::sort(made.begin(), made.end(), [](auto& a, auto& b) { return a.down < b.down; });
      }
      // A smaller pipe that ends no deeper and costs no more serves every pipe below at least as well.
      const size_t before = front.size();
      const Curve& smaller = own.curves[0];
      size_t rival = 0;
      double least = NONE;
      for (const Label& label : made) {
        for (; rival < smaller.size() && smaller[rival].key <= label.down - offset(label.size) + ROUNDING; ++rival)
          least = lesser(smaller[rival].cost, least);
        if (!(label.cost < least)) continue;
        least = label.cost;
        if (front.size() > before && label.down <= front.back().down + ROUNDING) front.pop_back();
        front.push_back(label);
      }
      if (hasty && before && front.size() == before && option.size >= widest) break;
      if (pipe.at_outfall) continue;  // there the manhole's price depends on the size too
      own.added.clear();
      for (size_t i = before; i < front.size(); ++i) own.added.push_back({front[i].down - offset(option.size), front[i].cost, front[i].down, option.size});
      own.unite(own.curves[0]);
    }
    hasty ? sketch(front) : thin(front);
  }

  // Joins runs of labels that span little depth and cost. A design keeps each run's first, a bound its best corner.
  void thin(Front& front) {
    for (double most = 0; (int)front.size() > most_labels;) {
      areas.clear();
      for (size_t i = 1; i + 1 < front.size(); ++i)
        if (front[i - 1].size == front[i + 1].size)
          areas.push_back((front[i].down - front[i - 1].down) * (front[i - 1].cost - front[i].cost));
      if (areas.empty()) return;
      const auto cut = areas.begin() + lesser(areas.size() - 1, front.size() - most_labels - 1);
      std::nth_element(areas.begin(), cut, areas.end());
      most = greater(2 * most, *cut);
      size_t kept = 0;
      Label first = front[0];
      for (size_t i = 1; i < front.size(); ++i) {
        const Label label = front[i];
        const bool inside = label.size == first.size && i + 1 < front.size() && front[i + 1].size == label.size;
        if (!inside || (label.down - first.down) * (first.cost - label.cost) > most) front[++kept] = first = label;
        else if (optimistic) front[kept] = label, front[kept].down = first.down;
      }
      front.resize(kept + 1);
    }
  }

  // For a search over layouts: only labels that no other size beats either, less those whose loss costs least.
  void sketch(Front& front) {
    if (front.size() < 3) return;
    const auto level = [&](const Label& label) { return label.down - offset(label.size); };
    made.clear();
    for (const Point& point : own.curves[0]) made.push_back({point.down, point.cost, 0, 0, point.size});
    while ((int)made.size() > most_labels) {
      size_t cheapest = 1;
      double least = NONE;
      for (size_t i = 1; i + 1 < made.size(); ++i) {
        const double loss = (level(made[i + 1]) - level(made[i])) * (made[i - 1].cost - made[i].cost);
        if (loss < least) least = loss, cheapest = i;
      }
      made.erase(made.begin() + cheapest);
    }
    // The smallest size stays too, since the pipes below may not be able to take a larger one.
    const int smallest = front[0].size;
    if (std::none_of(made.begin(), made.end(), [&](const Label& label) { return label.size == smallest; })) made.push_back(front[0]);
    std::sort(made.begin(), made.end(), [](auto& a, auto& b) { return a.size < b.size || (a.size == b.size && a.down < b.down); });
    front.swap(made);
  }

  struct Outlet { double cost = NONE, reach = 0; int size = 0; };

  Outlet close(const std::vector<Feeder>& arrivals, int sizes, const Floor& floor, const Station& station = {}) {
    Outlet best;
    by_depth.reset(arrivals.size());
    for (int size = 0; size < sizes; ++size) {
      bool occurs = false;
      for (size_t f = 0; f < arrivals.size(); ++f) {
        const Front& front = *arrivals[f].front;
        occurs |= by_depth.taken[f] < front.size() && front[by_depth.taken[f]].size == size;
      }
      if (!occurs) continue;
      if (arrivals.size() == 1) by_depth.curves[0].clear();  // a lone pipe has exactly this size
      by_depth.admit(arrivals, size, nullptr);
      for (const Point& point : by_depth.total) {
        const double depth = priced(point.key);
        const double manhole = floor(manhole_price(diameters[size], 0, 0, depth), size, depth);
        const double cost = point.cost + manhole + station.cost(point.key);
        if (cost < best.cost) best = {cost, point.key, size};
      }
    }
    return best;
  }
};
