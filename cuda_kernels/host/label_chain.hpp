// One layout whose pipes keep their Pareto labels, so that a move re-sizes only the pipes below it, and can be undone.
// It knows neither rising mains nor optional links; host/greedy_sizing.hpp takes the networks that have them.
#pragma once
#include "host/change.hpp"
#include "host/labels.hpp"
#include "host/library/twister.hpp"
#include "host/paths_down.hpp"
#include "shared/layout/reach.cuh"

typedef unsigned long long Name;

struct ChainSettings {
  int most_labels;
  int lift_steps;
  int drops;
  double fine;       // for each pipe that cannot be laid
  double dear_pump;  // a pump that costs more is only tried where there is no other way
};

class LabelChain {
 public:
  double total = 0;
  Name name = 0;  // a sum over links, so a difference of two names is the name of a move

  // `layout` is each node's link and then each link's flag.
  LabelChain(const Network& net, int* layout, const ChainSettings& settings)
      : net(net),
        settings(settings),
        drain(layout),
        reversed(layout + net.node_count),
        head(net.link_count),
        roles(net.link_count),
        sized(net.link_count),
        outlet_costs(net.node_count),
        marks(net.node_count),
        paths(net.node_count),
        sizer(sizer_settings(net, settings)) {
    for (int link = 0; link < net.link_count; ++link) {
      head[link] = head_of(link);
      roles[link] = role_of(link);
      name += name_of(link, roles[link]);
      touched_links.push_back(link);
    }
    for (int node = 0; node < net.node_count; ++node) {
      touched_nodes.push_back(node);
      if (net.options[node][0] == NO_DRAIN) {
        possible_outfalls.push_back(node);
      }
    }
    resize();
    accept();
  }

  // Changes the layout at a node, but not yet its sizes. False if the change is no layout; `undo` it then.
  bool propose(int node, Twister& random) {
    constexpr int TURNS_IN_FIVE = 2;
    const Listed links = net.links_at[node];
    if (links.count() && net.all_links && random() % 5 < TURNS_IN_FIVE) {
      const int link = links[random() % links.count()];
      moved_outfall = false;
      set(reversed + link, head[link] == net.end(link));
      return update(link) && !touched_links.empty();
    }
    if (!redrain(node, random)) {
      return false;
    }
    if (runs_round(node)) {
      // The water came back, so another node on that loop must let it out: this turns a whole branch round.
      const int other = way[random() % way.size()];
      if (other == node || !redrain(other, random) || runs_round(other)) {
        return false;
      }
    }
    const size_t redrained = touched_nodes.size();
    for (size_t place = 0; place < redrained; ++place) {
      for (const int link : net.links_at[touched_nodes[place]]) {
        if (!update(link)) {
          return false;
        }
      }
    }
    return true;
  }

  void resize() {
    for (const int link : touched_links) {
      if (head[link] >= 0 && drain[net.other(link, head[link])] != link) {
        size(link, true);
      }
    }
    const auto next = [&](int node) { return drain[node] < 0 ? -1 : head[drain[node]]; };
    paths.each_below(touched_nodes, next, [&](int node) { drain[node] < 0 ? close(node) : size(drain[node], false); });
    total = 0;
    for (const int node : possible_outfalls) {
      total += drain[node] < 0 ? outlet_costs[node] : 0;
    }
  }

  void accept() {
    changes.clear();
    old_outlets.clear();
    touched_nodes.clear();
    touched_links.clear();
    saved = 0;
    kept_total = total;
    kept_name = name;
  }

  void undo() {
    take_back(changes);
    take_back(old_outlets);
    for (; saved; --saved) {
      exchange(sized[old_pipes[saved - 1].link], old_pipes[saved - 1].sized);
    }
    total = kept_total;
    name = kept_name;
    accept();
  }

 private:
  struct Sized {
    Front front;
    Loads loads;
    double flow;   // m³/s
    double reach;  // m, the longest path to its start
    double start;  // m, the shallowest of any size
  };

  struct OldPipe {
    int link;
    Sized sized;
  };

  const Network& net;
  const ChainSettings settings;
  int* const drain;
  int* const reversed;
  List<int> head;
  List<int> roles;
  List<Sized> sized;
  List<double> outlet_costs;
  List<int> possible_outfalls;

  // What the present move has disturbed, and what it takes to undo it.
  List<int> touched_nodes;
  List<int> touched_links;
  bool moved_outfall = false;  // then the pipes that arrive there have other limits
  List<Change<int>> changes;
  List<Change<double>> old_outlets;
  List<OldPipe> old_pipes;  // only the first `saved`; the rest keep their memory
  size_t saved = 0;
  double kept_total = 0;
  Name kept_name = 0;

  // Working memory.
  List<long long> marks;
  long long stamp = 0;
  List<int> way;
  PathsDown paths;
  Sizer sizer;
  List<Feeder> feeders;
  List<Option> options;

  static SizerSettings sizer_settings(const Network& net, const ChainSettings& given) {
    SizerSettings settings = {};
    settings.diameters = net.diameters;
    settings.crown = CROWN;
    settings.drops = given.drops;
    settings.hasty = true;
    settings.most_labels = given.most_labels;
    settings.lift_steps = given.lift_steps;
    settings.max_lift = net.max_lift;
    settings.drop_threshold = net.drop_threshold;
    settings.small_lift = net.min_lift;
    settings.small_lift_fine = given.fine / 4;
    return settings;
  }

  static Name name_of(int link, int role) {
    Name bits = (Name(link) << 32 | unsigned(role)) * 0x9e3779b97f4a7c15ull;
    bits = (bits ^ bits >> 31) * 0xbf58476d1ce4e5b9ull;
    return bits ^ bits >> 29;
  }

  // A link's end, and whether it drains its start, as one number.
  int role_of(int link) const {
    return 2 * head[link] + (drain[net.start(link)] == link || drain[net.end(link)] == link);
  }

  int head_of(int link) const { return net.head(link, drain[net.start(link)], drain[net.end(link)], reversed[link]); }

  void set(int* place, int value) {
    changes.push_back({place, *place});
    *place = value;
  }

  // False if the link is stuck.
  bool update(int link) {
    set(&head[link], head_of(link));
    if (head[link] == STUCK) {
      return false;
    }
    if (role_of(link) == roles[link] && !moved_outfall) {
      return true;
    }
    name += name_of(link, role_of(link)) - name_of(link, roles[link]);
    set(&roles[link], role_of(link));
    touched_links.push_back(link);
    touched_nodes.push_back(net.start(link));
    touched_nodes.push_back(net.end(link));
    return true;
  }

  bool redrain(int node, Twister& random) {
    const Listed choices = net.options[node];
    if (choices.count() < 2) {
      return false;
    }
    const int old = drain[node];
    int link = choices[random() % (choices.count() - 1)];
    link = link == old ? choices[choices.count() - 1] : link;
    moved_outfall = (moved_outfall && !touched_nodes.empty()) || old < 0 || link < 0;
    set(drain + node, link);
    if (old >= 0) {
      set(reversed + old, random() & 1);
    }
    touched_nodes.push_back(node);
    return true;
  }

  // Whether the water from this node reaches no outfall. `way` gets the nodes that it passes.
  bool runs_round(int node) {
    ++stamp;
    way.clear();
    for (; drain[node] >= 0 && marks[node] != stamp; node = net.other(drain[node], node)) {
      marks[node] = stamp;
      way.push_back(node);
    }
    return drain[node] >= 0;
  }

  // Fills `feeders`, and adds what they bring to `pipe`. Returns the depth of the cut pipes that start at the node.
  double gather(int node, Sized& pipe) {
    double cut_depth = -NONE;
    for (const int link : net.links_at[node]) {
      if (head[link] == node) {
        feeders.push_back({&sized[link].front, sized[link].flow});
        pipe.loads = pipe.loads + sized[link].loads;
        pipe.reach = greater(pipe.reach, sized[link].reach + net.links[link].length);
      } else if (SHARED_MANHOLES && head[link] >= 0 && link != drain[node]) {
        cut_depth = greater(cut_depth, sized[link].start);
      }
    }
    return cut_depth;
  }

  Sized& set_aside(int link) {
    if (saved == old_pipes.size()) {
      old_pipes.push_back({});
    }
    old_pipes[saved].link = link;
    exchange(old_pipes[saved].sized, sized[link]);
    ++saved;
    return sized[link];
  }

  // Fills `options`, and returns the shallowest start among them.
  double list_options(const Reach& reach, int least_size) {
    double start = NONE;
    options.clear();
    for (int size = least_size; size < net.size_count; ++size) {
      const Room room = reach.room(size);
      if (!room.misfit) {
        options.push_back({size, room.limits});
        start = lesser(start, room.limits.shallowest_start);
      }
    }
    return start;
  }

  void size(int link, bool cut) {
    constexpr double USUAL_LIFT = 1;  // m
    Sized& own = set_aside(link);
    const int node = net.other(link, head[link]);
    own.loads = cut ? net.links[link].loads : net.links[link].loads + net.nodes[node].loads;
    own.reach = 0;
    feeders.clear();
    Pipe pipe = {};
    pipe.cut_depth = cut ? -NONE : gather(node, own);
    own.flow = net.flow(own.loads, own.reach);
    const Reach reach(net, link, head[link], cut, net.ending(drain[head[link]]), own.loads, own.flow);
    int least_size = 0;
    for (const Feeder& feeder : feeders) {
      least_size = greater(least_size, feeder.front->front().size);
    }
    own.start = list_options(reach, least_size);

    const Floors none;
    const bool may_pump = net.may_pump(node, own.loads) && !feeders.empty();
    pipe.flow = own.flow;
    pipe.length = reach.own.length;
    pipe.outfall_depth = reach.outfall_depth;
    pipe.mean_bulge = reach.own.mean_bulge;
    pipe.has_manhole = !cut || !SHARED_MANHOLES;
    pipe.may_pump =
        may_pump && sizer.prices(pipe, none, 0).pump(greater(net.min_lift, USUAL_LIFT)) < settings.dear_pump;
    sizer.size(pipe, none, options, feeders, own.front);
    if (own.front.empty() && may_pump && !pipe.may_pump) {
      pipe.may_pump = true;
      sizer.size(pipe, none, options, feeders, own.front);
    }
    if (own.front.empty()) {
      excuse(reach, least_size, own);
    }
  }

  // A pipe that cannot be laid pays a fine that grows with the shortfall, so that the search can find a way out.
  void excuse(const Reach& reach, int least_size, Sized& own) {
    constexpr double FINES_WITHOUT_A_SIZE = 1e3;
    double cost = 0;
    double level = -NONE;
    for (const Feeder& feeder : feeders) {
      double cheapest = NONE;
      double highest = NONE;
      for (const Label& label : *feeder.front) {
        cheapest = lesser(cheapest, label.cost);
        highest = lesser(highest, label.end - sizer.offset(label.size));
      }
      cost += cheapest;
      level = greater(level, highest);
    }
    own.front.assign(1, Label{0, cost + FINES_WITHOUT_A_SIZE * settings.fine, 0, 0, least_size});
    double least_shortfall = NONE;
    for (int size = least_size; size < net.size_count; ++size) {
      const Room room = reach.room(size);
      const double shortfall = room.misfit + greater(level + sizer.offset(size) - room.limits.deepest_start, 0.0);
      if (shortfall < least_shortfall) {
        least_shortfall = shortfall;
        own.front[0] = {room.least_depth, cost + settings.fine * (1 + net.fault_a_metre * shortfall), 0, 0, size};
      }
    }
    own.start = own.front[0].end;
  }

  void close(int node) {
    Sized unused = {};
    feeders.clear();
    gather(node, unused);
    old_outlets.push_back({&outlet_costs[node], outlet_costs[node]});
    const double arrivals = feeders.empty() ? 0 : sizer.close(feeders, net.size_count, {}).cost;
    outlet_costs[node] = net.nodes[node].outfall_cost + arrivals;
  }
};
