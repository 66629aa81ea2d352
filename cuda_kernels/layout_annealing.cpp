// Anneals one layout. Each pipe keeps its Pareto labels, and a move re-sizes only the pipes below it. CPU only.
// It knows neither rising mains nor optional links; layout_greedy.cpp takes the networks that have them.
#include <random>
#include <unordered_map>

#include "labels.hpp"

struct Sized { Front front; Loads loads; double flow, reach, start; };

class Chain {
 public:
  const Network net;
  int *drain, *reversed;
  double total = 0;
  unsigned long long name = 0;  // a sum over links, so a difference of two names is the name of a move

  Chain(const int* ints, const double* reals, int* layout, int most_labels, double fine, double dear_pump)
      : net(ints, reals), drain(layout), reversed(layout + net.node_count), fine(fine), dear_pump(dear_pump), head(net.link_count),
        sized(net.link_count), outlet(net.node_count), marks(net.node_count),
        sizer{net.diameters, CROWN, false, DROPS, net.max_lift, net.drop_threshold, most_labels, LIFT_STEPS, true, net.min_lift, fine / 4} {
    for (int e = 0; e < net.link_count; ++e) head[e] = head_of(e), name += word(e), cuts.push_back(e);
    for (int v = 0; v < net.node_count; ++v) touched.push_back(v);
    resize();
    accept();
  }

  // Changes the layout, but not yet its sizes. False if the change is no layout; `undo` it then.
  bool propose(int pick, std::mt19937_64& random) {
    if (const int first = net.first_link[pick], count = net.first_link[pick + 1] - first; count && net.all_links && random() % 5 < 2) {
      const int link = net.links_at[first + random() % count];
      moved_outfall = false;
      set(reversed + link, head[link] == net.end[link]);
      return update(link) && !cuts.empty();
    }
    if (!redrain(pick, random)) return false;
    std::vector<int>& loop = path_from(pick);
    if (!loop.empty()) {
      // The water came back, so another node on that loop must let it out: this turns a whole branch round.
      const int other = loop[random() % loop.size()];
      if (other == pick || !redrain(other, random) || !path_from(other).empty()) return false;
    }
    for (size_t i = 0, count = touched.size(); i < count; ++i)
      for (int j = net.first_link[touched[i]]; j < net.first_link[touched[i] + 1]; ++j)
        if (!update(net.links_at[j])) return false;
    return true;
  }

  // Later paths only ever flow into earlier ones, so taking them backwards puts feeders first.
  void resize() {
    ++stamp, paths.clear(), starts.clear();
    for (int node : touched) {
      starts.push_back(paths.size());
      for (int v = node; marks[v] != stamp; v = drain[v] < 0 ? v : head[drain[v]]) marks[v] = stamp, paths.push_back(v);
    }
    for (int link : cuts)
      if (head[link] >= 0 && drain[net.other(link, head[link])] != link) size(link, true);
    for (size_t end = paths.size(); !starts.empty(); end = starts.back(), starts.pop_back())
      for (size_t i = starts.back(); i < end; ++i) drain[paths[i]] < 0 ? close(paths[i]) : size(drain[paths[i]], false);
    total = 0;
    for (int v : outfalls()) total += drain[v] < 0 ? outlet[v] : 0;
  }

  void accept() {
    changes.clear(), outlets.clear(), touched.clear(), cuts.clear();
    saved = 0, kept_total = total, kept_name = name;
  }

  void undo() {
    for (; !changes.empty(); changes.pop_back()) *changes.back().first = changes.back().second;
    for (; !outlets.empty(); outlets.pop_back()) outlet[outlets.back().first] = outlets.back().second;
    for (; saved; --saved) std::swap(sized[spares[saved - 1].first], spares[saved - 1].second);
    total = kept_total, name = kept_name;
    accept();
  }

 private:
  double fine, dear_pump, kept_total = 0;
  unsigned long long kept_name = 0;
  std::vector<int> head, touched, cuts, paths, loop, possible_outfalls;
  std::vector<size_t> starts;
  std::vector<Sized> sized;
  std::vector<double> outlet;
  std::vector<long long> marks;
  long long stamp = 0;
  std::vector<std::pair<int*, int>> changes;
  std::vector<std::pair<int, double>> outlets;
  std::vector<std::pair<int, Sized>> spares;
  size_t saved = 0;
  Sizer sizer;
  std::vector<Feeder> feeders;
  std::vector<Option> options;

  const std::vector<int>& outfalls() {
    for (int v = possible_outfalls.empty() ? 0 : net.node_count; v < net.node_count; ++v)
      if (net.options[net.first_option[v]] < 0) possible_outfalls.push_back(v);
    return possible_outfalls;
  }

  // A link's end, and whether it drains its start, as one number.
  std::vector<int> roles = std::vector<int>(net.link_count);
  int role(int link) const { return 2 * head[link] + (drain[net.start[link]] == link || drain[net.end[link]] == link); }
  int head_of(int link) const { return net.head(link, drain[net.start[link]], drain[net.end[link]], reversed[link]); }
  void set(int* place, int value) { changes.push_back({place, *place}), *place = value; }

  static unsigned long long hash(int link, int role) {
    unsigned long long x = ((unsigned long long)link << 32 | (unsigned)role) * 0x9e3779b97f4a7c15ull;
    x = (x ^ x >> 31) * 0xbf58476d1ce4e5b9ull;
    return x ^ x >> 29;
  }
  unsigned long long word(int link) { return hash(link, roles[link] = role(link)); }

  bool update(int link) {
    set(&head[link], head_of(link));
    if (head[link] == -2) return false;
    if (role(link) == roles[link] && !moved_outfall) return true;
    name += hash(link, role(link)) - hash(link, roles[link]);
    set(&roles[link], role(link));
    cuts.push_back(link), touched.push_back(net.start[link]), touched.push_back(net.end[link]);
    return true;
  }
  bool moved_outfall = false;  // then the pipes that arrive there have other limits

  bool redrain(int node, std::mt19937_64& random) {
    const int first = net.first_option[node], count = net.first_option[node + 1] - first, old = drain[node];
    if (count < 2) return false;
    int link = net.options[first + random() % (count - 1)];
    if (link == old) link = net.options[first + count - 1];
    moved_outfall = (moved_outfall && !touched.empty()) || old < 0 || link < 0;
    set(drain + node, link);
    if (old >= 0) set(reversed + old, random() & 1);
    touched.push_back(node);
    return true;
  }

  // The loop that the water from this node runs round, or nothing if it reaches an outfall.
  std::vector<int>& path_from(int node) {
    ++stamp, loop.clear();
    int v = node;
    for (; drain[v] >= 0 && marks[v] != stamp; v = net.other(drain[v], v)) marks[v] = stamp, loop.push_back(v);
    if (drain[v] < 0) loop.clear();
    return loop;
  }

  void gather(int node, Sized& pipe, double& cut_depth) {
    for (int i = net.first_link[node]; i < net.first_link[node + 1]; ++i) {
      const int f = net.links_at[i];
      if (head[f] == node) {
        feeders.push_back({&sized[f].front, sized[f].flow});
        pipe.loads = pipe.loads + sized[f].loads;
        pipe.reach = greater(pipe.reach, sized[f].reach + net.links[f].length);
      } else if (SHARED_MANHOLES && head[f] >= 0 && f != drain[node]) {
        cut_depth = greater(cut_depth, sized[f].start);
      }
    }
  }

  void size(int link, bool cut) {
    if (saved == spares.size()) spares.emplace_back();
    spares[saved].first = link;
    std::swap(spares[saved++].second, sized[link]);
    Sized& own = sized[link];
    const int node = net.other(link, head[link]);
    double cut_depth = -NONE;
    feeders.clear(), options.clear();
    own.loads = cut ? net.links[link].loads : net.links[link].loads + net.nodes[node].loads, own.reach = 0, own.start = NONE;
    if (!cut) gather(node, own, cut_depth);
    own.flow = net.flow(own.loads, own.reach);
    const Reach reach(net, link, head[link], cut, net.ending(drain[head[link]]), own.loads, own.flow);
    int least = 0;
    for (const Feeder& feeder : feeders) least = greater(least, feeder.front->front().size);
    for (int k = least; k < net.sizes; ++k)
      if (const Room room = reach.room(k); !room.misfit)
        options.push_back({k, room.top_up, room.bottom_up, room.top_down, room.rise_min}), own.start = lesser(own.start, room.top_up);
    Pipe pipe = {own.flow, reach.length, cut_depth, reach.outfall_depth, !cut || !SHARED_MANHOLES, false, false};
    pipe.mean_bulge = net.links[link].mean_bulge;
    const bool may_pump = net.may_pump(node, own.loads) && !feeders.empty();
    pipe.may_pump = may_pump && sizer.pump(pipe, greater(net.min_lift, 1.0)) < dear_pump;
    sizer.size(pipe, options, feeders, own.front);
    if (own.front.empty() && may_pump && !pipe.may_pump) pipe.may_pump = true, sizer.size(pipe, options, feeders, own.front);
    if (own.front.empty()) excuse(reach, least, own);
  }

  // A pipe that cannot be laid pays a fine that grows with the shortfall, so that the search can find a way out.
  void excuse(const Reach& reach, int least, Sized& own) {
    double cost = 0, level = -NONE, shortfall = NONE;
    for (const Feeder& feeder : feeders) {
      double cheapest = NONE, highest = NONE;
      for (const Label& label : *feeder.front)
        cheapest = lesser(cheapest, label.cost), highest = lesser(highest, label.down - sizer.offset(label.size));
      cost += cheapest, level = greater(level, highest);
    }
    own.front.assign(1, Label{0, cost + 1e3 * fine, 0, 0, least});
    for (int k = least; k < net.sizes; ++k) {
      const Room room = reach.room(k);
      const double over = room.misfit + greater(level + sizer.offset(k) - room.bottom_up, 0.0);
      if (over < shortfall) shortfall = over, own.front[0] = {room.least_depth, cost + fine * (1 + net.fault_a_metre * over), 0, 0, k};
    }
    own.start = own.front[0].down;
  }

  void close(int node) {
    Sized unused = {};
    double cut_depth = 0;
    feeders.clear();
    gather(node, unused, cut_depth);
    outlets.push_back({node, outlet[node]});
    outlet[node] = net.nodes[node].outfall_cost + (feeders.empty() ? 0 : sizer.close(feeders, net.sizes, {}).cost);
  }
};

// Makes `moves` proposals at the nodes of `region` while the temperature falls from `hot` to `cold`. `layout` is each node's link and then
// each link's flag. The `keep` cheapest distinct layouts that it met go to `kept` and `costs`.
// A pump that costs more than `dear_pump` is only tried where there is no other way.
// Returns the cost of the layout that it ends on.
extern "C" double anneal(const int* ints, const double* reals, int* layout, int most_labels, double fine,
                       double dear_pump, unsigned long long seed, int moves, double hot, double cold,
                       const int* region, int region_size, int keep, int* kept, double* costs) {
  Chain chain(ints, reals, layout, most_labels, fine, dear_pump);
  const int genes = chain.net.node_count + chain.net.link_count;
  std::mt19937_64 random(seed);
  std::unordered_map<unsigned long long, double> known, rises;  // of layouts and of moves
  const auto remember = [&] {
    double* dearest = std::max_element(costs, costs + keep);
    if (!known.emplace(chain.name, chain.total).second || !(chain.total < *dearest)) return;
    *dearest = chain.total;
    std::copy(layout, layout + genes, kept + (dearest - costs) * genes);
  };
  remember();
  for (int move = 0; move < moves; ++move) {
    const double luck = (random() >> 11) * 0x1p-53, temperature = hot * power(cold / hot, double(move) / moves);
    const double acceptable = chain.total - temperature * logarithm(1 - luck);
    const double before = chain.total;
    const unsigned long long name_before = chain.name;
    bool worth_sizing = chain.propose(region[random() % region_size], random);
    if (worth_sizing) {
      // A move that was far too dear a moment ago most likely still is, so it is only sized again now and then.
      const auto met = known.find(chain.name), tried = rises.find(chain.name - name_before);
      if (met != known.end()) worth_sizing = met->second <= acceptable;
      else if (tried != rises.end()) worth_sizing = before + 0.6 * tried->second <= acceptable || random() % 12 == 0;
    }
    if (worth_sizing) chain.resize(), remember(), rises[chain.name - name_before] = chain.total - before;
    worth_sizing && chain.total <= acceptable ? chain.accept() : chain.undo();
  }
  return chain.total;
}
