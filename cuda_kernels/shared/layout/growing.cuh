// How one ant makes a layout with its sizes. gpusewer/layout/growing.py is the same in NumPy.
#pragma once
#include "shared/layout/sizing.cuh"
#include "shared/random.cuh"
#include "shared/trails.cuh"

// One kind of decision, made once for each node or each link.
struct Decisions {
  int count;
  int options;  // the most that one has
  float least_trail;
  const int* first_choice;  // the only strong trail of each when a colony starts; null for strong trails everywhere
  float* trails;            // [colony][decision][option]
  float* shares;

  MEMBER Index at(int colony, int decision) const { return ((Index)colony * count + decision) * options; }
};

struct Growing {
  int by_diameters;  // each node drains along the path that resists flow least; else the ant grows a tree
  TrailRates rates;
  Decisions drains;
  Decisions turns;
  Decisions sizes;
  const int* node_order;     // those near an outfall first
  const float* toil;         // for each option of each node; above 1 where it climbs and a rising main could serve
  const float* resistances;  // of a metre of each size
  float most_toil;
  float* times;     // [ant][option]
  float* arrivals;  // [ant][node]: the time to an outfall
};

struct Ant {
  const Network& net;
  const Growing& rule;
  int colony;
  Bits stream;
  float* genes;  // as LayoutGenes
  int stride;
  float* times;
  float* arrivals;

  MEMBER float& option_gene(int node) const { return genes[(Index)node * stride]; }
  MEMBER float& turn_gene(int link) const { return genes[(Index)(net.node_count + link) * stride]; }
  MEMBER float& size_gene(int link) const { return genes[(Index)(net.node_count + net.link_count + link) * stride]; }
  MEMBER int drain(int node) const { return net.options[node][int(option_gene(node))]; }

  // Each link has one draw, and after them each option has one.
  MEMBER Bits link_draw(int link) const { return draw(stream, link); }
  MEMBER float option_spin(int option) const { return uniform(draw(stream, net.link_count + option)); }

  MEMBER int pick_size(int link, int count) const {
    return pick_option(rule.sizes.shares + rule.sizes.at(colony, link), count, second_uniform(link_draw(link)));
  }

  // Gives each node the option on its quickest way out. An option must be strictly quicker, so no loop can form.
  MEMBER void take_quickest_ways() const {
    for (int node = 0; node < net.node_count; ++node) {
      arrivals[node] = infinity();
    }
    for (bool changed = true; changed;) {
      changed = false;
      for (int place = 0; place < net.node_count; ++place) {
        const int node = rule.node_order[place];
        for (int option = net.options.firsts[node]; option < net.options.firsts[node + 1]; ++option) {
          const int link = net.options.entries[option];
          const float arrival = times[option] + (link == NO_DRAIN ? 0.0f : arrivals[net.other(link, node)]);
          if (arrival < arrivals[node]) {
            arrivals[node] = arrival;
            option_gene(node) = option - net.options.firsts[node];
            changed = true;
          }
        }
      }
    }
  }

  // Going upstream, no pipe is wished larger than the one below it.
  MEMBER void pick_shrinking_sizes() const {
    constexpr float UNPICKED = -1;
    for (int link = 0; link < net.link_count; ++link) {
      size_gene(link) = drain(net.start(link)) == link || drain(net.end(link)) == link ? UNPICKED : 0;
    }
    for (bool changed = true; changed;) {
      changed = false;
      for (int place = 0; place < net.node_count; ++place) {
        const int node = rule.node_order[place];
        const int link = drain(node);
        if (link == NO_DRAIN || size_gene(link) != UNPICKED) {
          continue;
        }
        const int next = drain(net.other(link, node));
        const float largest = next == NO_DRAIN ? net.size_count - 1 : size_gene(next);
        if (largest != UNPICKED) {
          size_gene(link) = pick_size(link, int(largest) + 1);
          changed = true;
        }
      }
    }
  }

  // Adding one link at a time, with chances that follow the trails, is the same as a race with exponential times.
  MEMBER void grow_tree() const {
    for (int node = 0; node < net.node_count; ++node) {
      const float* trails = rule.drains.trails + rule.drains.at(colony, node);
      const Listed options = net.options[node];
      const bool is_sure_outfall = options.count() == 1 && options[0] == NO_DRAIN;
      for (int place = 0; place < options.count(); ++place) {
        const int option = net.options.firsts[node] + place;
        const float pace = greater(appeal(trails[place], rule.rates), LEAST_APPEAL);
        times[option] = is_sure_outfall ? 0.0f : -logarithm(1.0f - option_spin(option)) / pace * rule.toil[option];
      }
    }
    take_quickest_ways();
    for (int link = 0; link < net.link_count; ++link) {
      turn_gene(link) = pick_option(rule.turns.shares + rule.turns.at(colony, link), 2, uniform(link_draw(link)));
    }
    pick_shrinking_sizes();
  }

  MEMBER float resistance(int link) const { return net.links[link].length * rule.resistances[int(size_gene(link))]; }

  MEMBER void follow_diameters() const {
    float total_resistance = 0;
    for (int link = 0; link < net.link_count; ++link) {
      size_gene(link) = pick_size(link, net.size_count);
      total_resistance += resistance(link);
    }
    for (int node = 0; node < net.node_count; ++node) {
      const float* shares = rule.drains.shares + rule.drains.at(colony, node);
      const Listed options = net.options[node];
      for (int place = 0; place < options.count(); ++place) {
        const int option = net.options.firsts[node] + place;
        if (options[place] == NO_DRAIN) {
          // An optional outfall that the ant leaves shut is only a last resort.
          const bool shut = pick_option(shares, options.count(), option_spin(option)) != place;
          times[option] = shut ? total_resistance * rule.most_toil : 0.0f;
        } else {
          times[option] = resistance(options[place]) * rule.toil[option];
        }
      }
    }
    take_quickest_ways();
    for (int link = 0; link < net.link_count; ++link) {
      turn_gene(link) = arrivals[net.start(link)] < arrivals[net.end(link)];
    }
  }
};
