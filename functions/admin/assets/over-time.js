import { make, panel, sized, when } from "./dom.js";

const TIME_LABELS = 4;

/** The least of 2, 4, 10, 20, 40… that holds `count`, so that its half is a round number too. */
function roundTop(count) {
  for (let scale = 1; ; scale *= 10) {
    const top = [2, 4, 10].find((step) => step * scale >= count);
    if (top) return top * scale;
  }
}

/** Columns of `stages` over time. `counts` gives their values for some hours. */
export function overTime(hours, stages, counts) {
  const span = hours.length > 24 ? 6 : 1;
  const groups = Array.from({ length: hours.length / span }, (_, n) => hours.slice(n * span, (n + 1) * span));
  const top = roundTop(Math.max(...groups.flatMap(counts)));
  const keyed = (some) =>
    counts(some).map((count, n) =>
      make("span", {}, make("span", { className: `key ${stages[n]}` }), `${count} ${stages[n]}`),
    );

  const values = make("p", { className: "values", role: "status" });
  const columns = groups.map((group, place) =>
    make(
      "div",
      { onpointerenter: () => point(place) },
      ...counts(group).map((count, n) => sized(stages[n], "height", count / top)),
    ),
  );
  let pointed;
  function point(place) {
    pointed = place;
    for (const [n, column] of columns.entries()) column.classList.toggle("pointed", n === place);
    // Beside the column, on the side that has more room.
    const [isLate, share] = [place >= groups.length / 2, (count) => `${(100 * count) / groups.length}%`];
    values.style.left = isLate ? "" : share(place + 1);
    values.style.right = isLate ? share(groups.length - place) : "";
    values.replaceChildren(
      ...(groups[place] ? [make("b", {}, when(groups[place][0].at)), ...keyed(groups[place])] : []),
    );
  }
  const plot = make(
    "div",
    {
      className: "columns",
      role: "group",
      tabIndex: 0,
      ariaLabel: `Codes in steps of ${span} h. The arrow keys read each step.`,
      onfocus: () => point(pointed ?? groups.length - 1),
      onblur: () => point(),
      onpointerleave: () => point(),
      onkeydown: ({ key }) => {
        const next = (pointed ?? groups.length) + { ArrowLeft: -1, ArrowRight: 1 }[key];
        if (groups[next]) point(next);
      },
    },
    ...columns,
    values,
  );

  const format = span > 1 ? { weekday: "short", hour: "numeric" } : { hour: "numeric", minute: "2-digit" };
  const times = Array.from({ length: TIME_LABELS }, (_, n) =>
    new Date(hours[(n * hours.length) / TIME_LABELS].at).toLocaleString(undefined, format),
  );
  const axis = (className, labels) => make("div", { className }, ...labels.map((label) => make("span", {}, label)));
  return panel(
    "Codes over time",
    make("div", { className: "chart" }, axis("count-axis", [top, top / 2, 0]), plot, axis("time-axis", times)),
    make("p", { className: "legend" }, `Codes per ${span > 1 ? `${span} hours` : "hour"}. In all:`, ...keyed(hours)),
  );
}
