// The site's wall clock, for a time axis in seconds since 1970. The reader's own zone plays no part.
"use strict";

// `offsets_s` has [instant, seconds ahead of UTC from then on] pairs, in order.
function siteClock(offsets_s) {
  const DAY_S = 86400;
  const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
  const TICKS_APART_S = [60, 300, 900, 1800, 3600, 10800, 21600, 43200, DAY_S, 2 * DAY_S, 7 * DAY_S, 14 * DAY_S];

  const offset = (time_s) => (offsets_s.findLast(([from_s]) => from_s <= time_s) ?? offsets_s[0])[1];
  const instant = (wall_s) => wall_s - offset(wall_s - offset(wall_s));
  // A Date whose UTC fields are what the site's clock shows.
  const wall = (time_s) => new Date((time_s + offset(time_s)) * 1000);
  const day = (date) => `${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]}`;
  const hour = (date) => date.toISOString().slice(11, 16);

  function label(time_s) {
    const date = wall(time_s);
    return `${day(date)} ${date.getUTCFullYear()}, ${hour(date)}`;
  }

  function monthTicks(from_s, to_s, least_s) {
    const needed = least_s / (30.5 * DAY_S);
    const apart = [1, 2, 3, 6].find((months) => months >= needed) ?? 12 * Math.ceil(needed / 12);
    const found = [];
    for (let month = 0; ; month += apart) {
      const date = new Date(Date.UTC(wall(from_s).getUTCFullYear(), month));
      if (instant(date / 1000) > to_s) return found;
      found.push([instant(date / 1000), `${MONTHS[date.getUTCMonth()]} ${date.getUTCFullYear()}`]);
    }
  }

  function evenTicks(from_s, to_s, apart_s) {
    const found = new Map(); // by instant, since a skipped hour falls on another
    const first_s = Math.floor(wall(from_s) / 1000 / apart_s) * apart_s;
    for (let wall_s = first_s; instant(wall_s) <= to_s; wall_s += apart_s) {
      const date = wall(instant(wall_s));
      found.set(instant(wall_s), wall_s % DAY_S ? hour(date) : day(date));
    }
    return [...found];
  }

  // About `most` [instant, text] pairs or fewer, at round times.
  function ticks(from_s, to_s, most) {
    const least_s = (to_s - from_s) / most;
    const apart_s = TICKS_APART_S.find((length_s) => length_s >= least_s);
    const found = apart_s ? evenTicks(from_s, to_s, apart_s) : monthTicks(from_s, to_s, least_s);
    const shown = found.filter(([time_s]) => time_s >= from_s);
    // With no midnight in view, the first tick says which day it is.
    const dated = shown.some(([, text]) => !text.includes(":"));
    return shown.map(([time_s, text], place) => [time_s, dated || place ? text : `${day(wall(time_s))} ${text}`]);
  }

  return { label, ticks };
}
