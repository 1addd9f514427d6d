// Shortening long names, so that they keep what tells them apart.

const wordsOf = (name) => name.match(/[^\s_/.-]{1,18}[\s_/.-]{0,4}|[\s_/.-]/gu) ?? [];

/** For each list of words, the positions at which it parts from some other list. */
function forksOf(lists) {
  const root = new Map();
  const paths = lists.map((words) => {
    let node = root;
    return [...words, ""].map((word) => {
      const parent = node;
      node = parent.get(word) ?? parent.set(word, new Map()).get(word);
      return parent;
    });
  });
  return paths.map((path) => path.slice(0, -1).flatMap((node, position) => (node.size > 1 ? [position] : [])));
}

/** Keeps the words at the forks, and then as many as fit: those after the last fork, and the rest. */
function abridge(words, forks, most) {
  const spell = (kept) =>
    words.map((word, position) => (kept.has(position) ? word : "\0")).join("").replace(/\s*\0+/g, "…");
  const kept = new Set(forks.slice(-1));
  const keep = (position) => {
    const fits = kept.has(position) || spell(new Set(kept).add(position)).length <= most;
    return fits && kept.add(position);
  };
  const positions = [...words.keys()];
  const lastFork = forks.at(-1) ?? 0;
  // Questions open alike, and get to their subject at the end.
  const isEarly = lastFork < words.length / 2;
  if (isEarly) positions.slice(lastFork + 1).reverse().every(keep);
  else positions.slice(lastFork + 1).every(keep);
  forks.toReversed().forEach(keep);
  positions.slice(forks.at(-2) ?? 0).every(keep);
  positions.every(keep);
  return spell(kept);
}

/** Returns the names in about `most` characters each, and all different. */
function shortened(names, most) {
  if (names.every((name) => name.length <= most)) return names;
  const lists = names.map(wordsOf);
  const forks = forksOf(lists);
  const seen = new Map();
  return names.map((name, position) => {
    const short = name.length <= most ? name : abridge(lists[position], forks[position], most);
    seen.set(short, (seen.get(short) ?? 0) + 1);
    return seen.get(short) > 1 ? `${short} (${seen.get(short)})` : short;
  });
}
