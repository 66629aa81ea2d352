// The 64-bit Mersenne Twister of Matsumoto and Nishimura. Stored runs of `anneal-exact` go on with its numbers.
#pragma once

class Twister {
 public:
  typedef unsigned long long Word;

  explicit Twister(Word seed) {
    constexpr Word SEEDING_FACTOR = 6364136223846793005ull;
    words[0] = seed;
    for (int place = 1; place < WORDS; ++place) {
      const Word last = words[place - 1];
      words[place] = SEEDING_FACTOR * (last ^ last >> 62) + place;
    }
  }

  Word operator()() {
    constexpr int FAR_WORD = 156;
    constexpr Word LOW_BITS = (1ull << 31) - 1;
    constexpr Word TWIST = 0xb5026f5aa96619e9ull;
    const int own = next;
    next = (own + 1) % WORDS;
    const Word joined = (words[own] & ~LOW_BITS) | (words[next] & LOW_BITS);
    words[own] = words[(own + FAR_WORD) % WORDS] ^ joined >> 1 ^ (joined & 1 ? TWIST : 0);
    return tempered(words[own]);
  }

 private:
  static constexpr int WORDS = 312;
  Word words[WORDS];
  int next = 0;

  static Word tempered(Word word) {
    word ^= word >> 29 & 0x5555555555555555ull;
    word ^= word << 17 & 0x71d67fffeda60000ull;
    word ^= word << 37 & 0xfff7eee000000000ull;
    return word ^ word >> 43;
  }
};
