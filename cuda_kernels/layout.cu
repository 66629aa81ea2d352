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

  // `wish` is the size that an ant chose, or negative for the conventional rule. The pipe gets the nearest
  // size that serves, which is one that keeps the rules and loses little more depth than it must.
  INLINE_MEMBER void lay(int link, bool cut, int wish) {
    const int head = ints(HEAD, link), node = net.other(link, head);
    Loads loads = cut ? net.links[link].loads : net.links[link].loads + net.nodes[node].loads;
    double reach = 0, level = -UNLIMITED, deepest = -UNLIMITED, cut_depth = -UNLIMITED;
    int least = 0;
    for (int i = net.first_link[node]; !cut && i < net.first_link[node + 1]; ++i) {
      const int f = net.links_at[i];
      if (ints(HEAD, f) == node) {
        loads = loads + Loads{reals(LOADS, f), reals(LOADS + 1, f), reals(LOADS + 2, f), reals(LOADS + 3, f)};
        reach = greater(reach, reals(REACH, f) + net.links[f].length);
        deepest = greater(deepest, reals(DOWN, f));
        level = greater(level, reals(DOWN, f) - (CROWN ? net.diameters[ints(SIZE, f)] : 0));
        least = greater(least, ints(SIZE, f));
      } else if (SHARED_MANHOLES && f != link && ints(HEAD, f) >= 0) {
        cut_depth = greater(cut_depth, reals(UP, f));
      }
    }
    const double flow = net.flow(loads, reach);
    reals(LOADS, link) = loads.inflow, reals(LOADS + 1, link) = loads.population;
    reals(LOADS + 2, link) = loads.infiltration, reals(LOADS + 3, link) = loads.area;
    reals(REACH, link) = reach, reals(FLOW, link) = flow;

    const Reach pipe(net, link, head, cut, ints(DRAIN, head) < 0, flow);
    double best = UNLIMITED, up = 0, down = 0, excess = 0;
    double highest = UNLIMITED;  // of the ends that gravity allows
    for (int k = least; wish >= 0 && k < net.sizes; ++k) {
      const Room room = pipe.room(k);
      const double start = greater(room.top_up, level + (CROWN ? net.diameters[k] : 0));
      if (!room.misfit && start <= room.bottom_up + 2e-10) highest = lesser(highest, greater(room.top_down, start + room.rise_min));
    }
    int size = least, pumped = 0;
    for (int k = least; k < net.sizes; ++k) {
      const Room room = pipe.room(k);
      const double junction = level + (CROWN ? net.diameters[k] : 0), lifted = greater(room.top_up, deepest - net.max_lift);
      const bool lifts = PUMPS && net.nodes[node].may_pump && junction > room.bottom_up + 2e-10 && lifted < junction;
      const double start = lifts ? lifted : greater(room.top_up, junction), end = greater(room.top_down, start + room.rise_min);
      const double over = room.misfit + (start > room.bottom_up + 2e-10 ? start - room.bottom_up : 0);
      const double wished = magnitude(k - wish + 0.25) + (end > highest + WASTED_SLOPE * pipe.length ? 100 : 0);
      const double liking = wish >= 0 ? wished : end <= room.least_depth + 2e-10 ? k - 100 : end;
      const double rank = over > 0 ? 1e6 + over : liking + (lifts ? 1e5 : 0);
      if (rank < best) best = rank, size = k, up = start, down = end, excess = over, pumped = lifts;
    }
    ints(SIZE, link) = size, ints(PUMPED, link) = pumped, reals(UP, link) = up, reals(DOWN, link) = down;

    const double diameter = net.diameters[size];
    violation += excess;
    cost += pipe.length * pipe_price(diameter, flow, pipe.length, priced((up + down) / 2));
    if (!cut || !SHARED_MANHOLES) cost += manhole_price(diameter, 0, pipe.length, priced(greater(greater(up, deepest), cut_depth)));
    if (pumped) cost += pump_price(0, flow, 0, priced(greater(deepest - up, 0.0)));
    if (PUMPS && down > pipe.outfall_depth + 1e-9) cost += pump_price(0, flow, 0, priced(down - pipe.outfall_depth));
    for (int i = net.first_link[node]; !cut && i < net.first_link[node + 1]; ++i) {
      const int f = net.links_at[i];
      if (ints(HEAD, f) != node) continue;
      const double height = up - reals(DOWN, f);
      if (height > net.drop_threshold + 1e-9) cost += drop_price(net.diameters[ints(SIZE, f)], reals(FLOW, f), 0, priced(height));
      if (height > net.max_drop + 1e-9) violation += height - net.max_drop;
    }
    --ints(WAITING, head);
  }

  INLINE_MEMBER void close(int node) {
    double deepest = -UNLIMITED;
    int size = -1;
    for (int i = net.first_link[node]; i < net.first_link[node + 1]; ++i)
      if (const int f = net.links_at[i]; ints(HEAD, f) == node) deepest = greater(deepest, reals(DOWN, f)), size = greater(size, ints(SIZE, f));
    cost += net.nodes[node].outfall_cost + (size < 0 ? 0 : manhole_price(net.diameters[size], 0, 0, priced(deepest)));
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
      faults += head == -2;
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
    for (int turn = 0; !faults && turn < links + nodes; ++turn) {
      const bool cut = turn < links;
      if (cut && (it.ints(HEAD, turn) < 0 || it.ints(DRAIN, net.other(turn, it.ints(HEAD, turn))) == turn)) continue;
      for (int v = turn - links; cut || !it.ints(WAITING, v);) {
        const int link = cut ? turn : it.ints(DRAIN, v);
        if (!cut) it.ints(WAITING, v) = -1;
        if (link < 0) it.close(v);
        else it.lay(link, cut, wish(link));
        if (cut || link < 0) break;
        v = it.ints(HEAD, link);
      }
    }
    for (int e = 0; e < links; ++e) sizes[(Index)e * count + c] = it.ints(SIZE, e) + 100 * (it.ints(PUMPED, e) > 0);
    const bool sound = (it.cost + it.violation) * 0 + poison == 0;
    cost[c] = sound && !faults ? it.cost : infinity();
    violation[c] = !sound ? infinity() : faults ? 1e6f * faults : (float)it.violation;
  }
}
