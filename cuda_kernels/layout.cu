// Turns a layout into flows, sizes it pipe by pipe and prices it: one thread a layout, in doubles.
// gpusewer/layout/reference.py is the same in NumPy.

#define WASTED_SLOPE 0.00151

enum { HEAD, WAITING, SIZE, PUMPED, DRAIN, INT_FIELDS };
enum { DOWN, UP, FLOW, REACH, LOADS, REAL_FIELDS = LOADS + 4 };

// A candidate's working arrays. On a GPU neighbouring candidates are neighbours in memory.
template <class T> struct Scratch {
  T* base;
  Index rows, stride;
  INLINE_MEMBER Scratch(T* all, int fields, Index rows, int candidate, int count) : rows(rows) {
#ifdef __CUDACC__
    base = all + candidate, stride = count;
#else
    base = all + candidate * rows * fields, stride = 1;
#endif
  }
  INLINE_MEMBER T& operator()(int field, int row) const { return base[(field * rows + row) * stride]; }
};

struct Layout {
  const Network& net;
  Scratch<int> ints;
  Scratch<double> reals;
  double cost, violation;

  // What the pipes that end at a node bring to it. A rising main brings only its flow.
  struct Arrivals {
    Loads loads;
    double reach, level, deepest;  // `level` is the depth that the junction rule looks at
    int size;
    bool any;
  };

  INLINE_MEMBER bool is_feeder(int link, int node) const { return ints(HEAD, link) == node && !net.is_main(link); }

  INLINE_MEMBER bool is_cut_from(int link, int node) const {
    return ints(HEAD, link) >= 0 && ints(HEAD, link) != node && link != ints(DRAIN, node);
  }

  INLINE_MEMBER Arrivals gather(int node, Loads own) const {
    Arrivals above = {own, 0, -UNLIMITED, -UNLIMITED, 0, false};
    for (int i = net.first_link[node]; i < net.first_link[node + 1]; ++i) {
      const int f = net.links_at[i];
      if (ints(HEAD, f) != node) continue;
      above.any = true;
      above.loads = above.loads + Loads{reals(LOADS, f), reals(LOADS + 1, f), reals(LOADS + 2, f), reals(LOADS + 3, f)};
      if (net.is_main(f)) continue;
      above.reach = greater(above.reach, reals(REACH, f) + net.links[f].length);
      above.deepest = greater(above.deepest, reals(DOWN, f));
      above.level = greater(above.level, reals(DOWN, f) - net.offset(ints(SIZE, f)));
      above.size = greater(above.size, ints(SIZE, f));
    }
    return above;
  }

  INLINE_MEMBER void pass_on(int link, Loads loads) {
    reals(LOADS, link) = loads.inflow;
    reals(LOADS + 1, link) = loads.population;
    reals(LOADS + 2, link) = loads.infiltration;
    reals(LOADS + 3, link) = loads.area;
  }

  INLINE_MEMBER double deepest_cut(int node) const {
    double depth = -UNLIMITED;
    for (int i = net.first_link[node]; i < net.first_link[node + 1]; ++i)
      if (is_cut_from(net.links_at[i], node)) depth = greater(depth, reals(UP, net.links_at[i]));
    return depth;
  }

  // `wish` is the size that an ant chose, or negative for the size that ends highest. The pipe gets the nearest
  // size that serves, which is one that keeps the rules and loses little more depth than it must.
  INLINE_MEMBER void lay_sewer(int link, bool cut, int wish, const Arrivals& above) {
    const int head = ints(HEAD, link);
    const int node = net.other(link, head);
    const double flow = net.flow(above.loads, above.reach);
    pass_on(link, above.loads);
    reals(REACH, link) = above.reach;
    reals(FLOW, link) = flow;

    const Reach pipe(net, link, head, cut, net.ending(ints(DRAIN, head)), above.loads, flow);
    double best = UNLIMITED, up = 0, down = 0, excess = 0;
    double highest = UNLIMITED;  // of the ends that gravity allows
    for (int k = above.size; wish >= 0 && k < net.sizes; ++k) {
      const Room room = pipe.room(k);
      const double start = greater(room.top_up, above.level + net.offset(k));
      if (!room.misfit && start <= room.bottom_up + DEPTH_TOLERANCE)
        highest = lesser(highest, greater(room.top_down, start + room.rise_min));
    }
    int size = above.size, pumped = 0;
    for (int k = above.size; k < net.sizes; ++k) {
      const Room room = pipe.room(k);
      const double junction = above.level + net.offset(k);
      const double lifted = greater(room.top_up, above.deepest - net.max_lift);
      const bool too_deep = junction > room.bottom_up + DEPTH_TOLERANCE;
      const bool lifts = net.may_pump(node, above.loads) && too_deep && lifted < junction;
      const double start = lifts ? lifted : greater(room.top_up, junction);
      const double end = greater(room.top_down, start + room.rise_min);
      const double over = room.misfit + (start > room.bottom_up + DEPTH_TOLERANCE ? start - room.bottom_up : 0);
      const double wished = magnitude(k - wish + 0.25) + (end > highest + WASTED_SLOPE * pipe.length ? 100 : 0);
      const double liking = wish >= 0 ? wished : end <= room.least_depth + DEPTH_TOLERANCE ? k - 100 : end;
      const double rank = over > 0 ? 1e6 + over : liking + (lifts ? 1e5 : 0);
      if (rank < best) best = rank, size = k, up = start, down = end, excess = over, pumped = lifts;
    }
    ints(SIZE, link) = size;
    ints(PUMPED, link) = pumped;
    reals(UP, link) = up;
    reals(DOWN, link) = down;

    violation += excess;
    cost += pipe.price(size, flow, up, down);
    if (!cut || !SHARED_MANHOLES) {
      const double cut_depth = SHARED_MANHOLES && !cut ? deepest_cut(node) : -UNLIMITED;
      cost += manhole_price(net.diameters[size], 0, pipe.length, priced(greater(greater(up, above.deepest), cut_depth)));
    }
    if (pumped) cost += pump_price(0, flow, 0, priced(greater(above.deepest - up, 0.0)));
    if (PUMPS && down > pipe.outfall_depth + HEIGHT_TOLERANCE) cost += pump_price(0, flow, 0, priced(down - pipe.outfall_depth));
    for (int i = net.first_link[node]; !cut && i < net.first_link[node + 1]; ++i) {
      const int f = net.links_at[i];
      if (!is_feeder(f, node)) continue;
      const double height = up - reals(DOWN, f);
      if (height > net.drop_threshold + HEIGHT_TOLERANCE)
        cost += drop_price(net.diameters[ints(SIZE, f)], reals(FLOW, f), 0, priced(height));
      if (height > net.max_drop + HEIGHT_TOLERANCE) violation += height - net.max_drop;
    }
  }

  INLINE_MEMBER void lay_cut(int link, int wish) {
    lay_sewer(link, true, wish, Arrivals{net.links[link].loads, 0, -UNLIMITED, -UNLIMITED, 0, false});
  }

  // The manhole of an outfall, or the well of a station.
  INLINE_MEMBER void price_well(const Arrivals& above) {
    if (above.deepest > -UNLIMITED) cost += manhole_price(net.diameters[above.size], 0, 0, priced(above.deepest));
  }

  // No sewer starts in a station's well.
  INLINE_MEMBER void price_cuts_apart(int node) {
    for (int i = net.first_link[node]; SHARED_MANHOLES && i < net.first_link[node + 1]; ++i) {
      const int f = net.links_at[i];
      if (is_cut_from(f, node)) cost += manhole_price(net.diameters[ints(SIZE, f)], 0, net.links[f].length, priced(reals(UP, f)));
    }
  }

  // With no drain, a manhole that cut pipes share is priced by the first of them.
  INLINE_MEMBER void leave_out(int link, int node) {
    ints(HEAD, link) = UNBUILT;
    ints(PUMPED, link) = 0;
    for (int i = net.first_link[node]; SHARED_MANHOLES && i < net.first_link[node + 1]; ++i) {
      const int f = net.links_at[i];
      if (!is_cut_from(f, node)) continue;
      cost += manhole_price(net.diameters[ints(SIZE, f)], 0, net.links[f].length, priced(deepest_cut(node)));
      break;
    }
  }

  // Call when every pipe that ends at the node is laid.
  INLINE_MEMBER void lay_node(int node, int wish) {
    const int link = ints(DRAIN, node);
    const Loads own = link < 0 ? Loads{} : net.links[link].loads + net.nodes[node].loads;
    const Arrivals above = gather(node, own);
    const bool needed = !OPTIONAL_LINKS || above.any || net.nodes[node].served;
    if (link < 0) {
      cost += needed ? net.nodes[node].outfall_cost : 0;
      price_well(above);
    } else if (!needed && net.is_optional(link)) {
      leave_out(link, node);
    } else if (net.is_main(link)) {
      const bool at_outfall = ints(DRAIN, ints(HEAD, link)) < 0;
      const LaidMain main = net.lay_main(link, above.loads, above.reach, above.deepest, at_outfall);
      pass_on(link, Loads{0, 0, main.rate, 0});
      cost += main.cost;
      violation += main.excess;
      price_well(above);
      price_cuts_apart(node);
    } else {
      lay_sewer(link, false, wish, above);
    }
  }
};

// Genes are [node or link][candidate], then, where `wishes` is set, one more for each link.
// `sizes` gets [link][candidate]: the place in the catalogue, plus 100 behind a pump.
KERNEL evaluate_layouts(LAUNCH, int count, int wishes, const int* packed_ints, const double* packed_reals,
                        const float* genes, int* int_scratch, double* real_scratch, int* sizes, double* cost,
                        float* violation) {
  LOCATE;
  const Network net(packed_ints, packed_reals);
  const int nodes = net.node_count, links = net.link_count;
  EACH_ITEM(c) {
    Layout it = {net, {int_scratch, INT_FIELDS, greater(nodes, links), c, count}, {real_scratch, REAL_FIELDS, links, c, count}, 0, 0};
    const auto gene = [&](int place) { return genes[(Index)place * count + c]; };
    const auto wish = [&](int link) { return wishes ? (int)gene(nodes + links + link) : -1; };
    float poison = 0;
    for (int g = 0; g < nodes + links; ++g) poison += gene(g) * 0.0f;
    for (int v = 0; v < nodes; ++v) {
      const float last_option = net.first_option[v + 1] - net.first_option[v] - 1;
      it.ints(DRAIN, v) = net.options[net.first_option[v] + (int)clamp(gene(v), 0.0f, last_option)];
      it.ints(WAITING, v) = 0;
    }
    int faults = 0;  // nodes that reach no outfall, and links that would leave one
    for (int e = 0; e < links; ++e) {
      const int head = net.head(e, it.ints(DRAIN, net.start[e]), it.ints(DRAIN, net.end[e]), gene(nodes + e) >= 0.5f);
      it.ints(HEAD, e) = head, it.ints(SIZE, e) = it.ints(PUMPED, e) = 0;
      if (head >= 0) ++it.ints(WAITING, head);
      faults += head == STUCK;
    }
    for (int v = 0; v < nodes; ++v) {
      // Marks of -1 (reaches an outfall) and -2 (does not) keep this linear. PUMPED is free until pipes are laid.
      if (it.ints(DRAIN, v) < 0) continue;
      int at = v;
      for (; it.ints(DRAIN, at) >= 0 && !it.ints(PUMPED, it.ints(DRAIN, at)); at = net.other(it.ints(DRAIN, at), at))
        it.ints(PUMPED, it.ints(DRAIN, at)) = -3;
      const int mark = it.ints(DRAIN, at) < 0 || it.ints(PUMPED, it.ints(DRAIN, at)) == -1 ? -1 : -2;
      for (at = v; it.ints(DRAIN, at) >= 0 && it.ints(PUMPED, it.ints(DRAIN, at)) == -3; at = net.other(it.ints(DRAIN, at), at))
        it.ints(PUMPED, it.ints(DRAIN, at)) = mark;
      faults += it.ints(PUMPED, it.ints(DRAIN, v)) == -2;
    }
    // Cut pipes go first. Then each chain of pipes is followed down until it meets a node that still waits.
    for (int e = 0; !faults && e < links; ++e) {
      const int head = it.ints(HEAD, e);
      if (head < 0 || it.ints(DRAIN, net.other(e, head)) == e) continue;
      it.lay_cut(e, wish(e));
      --it.ints(WAITING, head);
    }
    for (int first_node = 0; !faults && first_node < nodes; ++first_node) {
      for (int v = first_node; !it.ints(WAITING, v);) {
        const int link = it.ints(DRAIN, v);
        it.ints(WAITING, v) = -1;
        it.lay_node(v, link < 0 ? -1 : wish(link));
        if (link < 0) break;
        v = net.other(link, v);
        --it.ints(WAITING, v);
      }
    }
    for (int e = 0; e < links; ++e) sizes[(Index)e * count + c] = it.ints(SIZE, e) + 100 * (it.ints(PUMPED, e) > 0);
    const bool sound = (it.cost + it.violation) * 0 + poison == 0;
    cost[c] = sound && !faults ? it.cost : infinity();
    violation[c] = !sound ? infinity() : faults ? 1e6f * faults : (float)it.violation;
  }
}
