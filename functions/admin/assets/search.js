// A search's panels. Each is a slot, so a slow reply cannot land under another person.
import { accountPanel } from "./account.js";
import { byId } from "./dom.js";
import { currentView, goTo } from "./history.js";
import { client, Slot } from "./slot.js";
import { standingPanel } from "./standing.js";
import { challengesPanel, storyPanel } from "./story.js";

const ID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;
const slots = ["standing", "story", "found", "account"].map((id) => new Slot(byId(id)));
const [standing, story, found, account] = slots;

export function clearSearch() {
  for (const slot of slots) slot.clear();
}

/** After a change, `news` has its result and its slot. The panels then stay until they are redrawn. */
export async function showSearch(news) {
  if (!news) clearSearch();
  const view = currentView();
  const keep = { keep: Boolean(news) };
  const said = (slot) => news?.slot === slot && news.result;
  const changed = (slot) => (result, changes) => {
    goTo(changes, { replace: true });
    showSearch({ slot, result });
  };

  const showStory = (id, options) =>
    story.show(
      async ({ get }) => [storyPanel(story, await get(`challenges/${id}`), said(story), changed(story))],
      options,
    );
  const showAccount = (id) =>
    account.show(async ({ post }) => {
      const [dossier, me] = await Promise.all([post("users/search", { target: id }), client.me()]);
      const isOwn = me.id === dossier.user.id;
      return [accountPanel(account, dossier, { said: said(account), changed: changed(account), isOwn })];
    }, keep);
  const tell = async (id) => {
    news = undefined;
    goTo({ story: id });
    await showStory(id);
    story.element.tabIndex = -1;
    story.element.focus();
  };

  const [search, panels] = [{ target: view.target.trim(), status: view.status }, []];
  const showFound = async ({ post }) => {
    const page = await post("challenges/search", search);
    const first = async () => [standingPanel(standing, page.standing, said(standing), changed(standing))];
    // "My code never came" is nearly always about the latest one.
    const told = view.story ?? (page.standing && page.challenges[0]?.challengeId);
    // An account that was just changed stays on show, even if it no longer has the target.
    const user = page.standing?.userId ?? view.user;
    panels.push(
      page.standing && standing.show(first, keep),
      told ? showStory(told, keep) : story.clear(),
      user ? showAccount(user) : account.clear(),
    );
    return [challengesPanel(page, search, tell)];
  };
  await (ID.test(search.target) ? showAccount(search.target) : found.show(showFound, keep));
  await Promise.all(panels);
  news?.slot.reveal();
}
