// Optional enhancements: every page works without this script. To update a page, it fetches the
// page again and replaces one element with the new version.
"use strict";

const WATCH_MS = 2000;
const TYPING_MS = 250;
const RESEND_MS = 5000;

async function fetchPart(id, control) {
  let address = control.href ?? control.dataset.watch;
  const options = {};
  if (control.form) {
    address = control.getAttribute("formaction") ?? control.form.getAttribute("action");
    options.method = "POST";
    options.body = new URLSearchParams(new FormData(control.form, control));
  }
  try {
    const html = await (await fetch(address, options)).text();
    return new DOMParser().parseFromString(html, "text/html").getElementById(id);
  } catch {
    return null;
  }
}

// The page arrives with a partial replay. Fetch the longer one, and swap it in.
for (const control of document.querySelectorAll("[data-fill]")) {
  const label = control.textContent;
  control.textContent = "Replaying the rest…";
  fetchPart(control.dataset.fill, control).then((part) => {
    if (part) document.getElementById(part.id).replaceChildren(...part.childNodes);
    else control.textContent = label;
  });
}

// Refresh a preview as the user types. Drop a response if the user has typed again since.
for (const control of document.querySelectorAll("[data-live]")) {
  let timer;
  control.form.addEventListener("input", () => {
    clearTimeout(timer);
    const mine = (timer = setTimeout(async () => {
      const part = await fetchPart(control.dataset.live, control);
      const shown = document.getElementById(control.dataset.live);
      if (mine !== timer) return;
      if (part) shown.replaceChildren(...part.childNodes);
      else shown.textContent = "The preview could not be had. Choose Preview to see why.";
    }, TYPING_MS));
  });
}

const isEdited = (field) => field.value !== field.defaultValue;

function isInUse(card) {
  return card.querySelector("[open], :focus") || [...card.querySelectorAll("textarea")].some(isEdited);
}

// Whether a card that is missing from the fresh list may still be pending, on another page of it.
// Newer requests can push it there.
function isOnAnotherPage(card, fresh) {
  const times = [...fresh.querySelectorAll("article")].map((other) => other.dataset.asked);
  const { asked } = card.dataset;
  return (
    ("hasOlder" in fresh.dataset && asked <= times.at(-1)) ||
    ("hasNewer" in fresh.dataset && !(asked < times[0]))
  );
}

// Updates the inbox from the server's fresh list, and returns the number of new requests. Nothing
// moves under the user's pointer: a new request goes to the end, one that has ended keeps its
// place, and one that is being edited is left alone.
function merge(inbox, fresh) {
  const end = inbox.lastElementChild;
  let added = 0;
  for (const old of inbox.querySelectorAll("article:not(.ended)")) {
    if (fresh.ownerDocument.getElementById(old.id) || isOnAnotherPage(old, fresh)) continue;
    old.classList.add("ended");
    old.dataset.state = "";
    old.querySelector(".tag").textContent = "No longer listed";
    old.querySelectorAll("button").forEach((button) => (button.disabled = true));
  }
  for (const part of [...fresh.children].reverse()) {
    const old = document.getElementById(part.id);
    if (!old && part.matches("article")) {
      document.getElementById("nothing")?.remove();
      end.before(part);
      added += 1;
    } else if (old && old.dataset.arguments !== part.dataset.arguments) {
      // Someone edited the arguments. If we swapped them in, they could be approved unread. The
      // server refuses an approval of the old ones.
      old.querySelector(".tag").textContent = "Edited since. Load the page again.";
    } else if (old && old.dataset.state !== part.dataset.state && !isInUse(old)) {
      if (old === end) old.replaceChildren(...part.childNodes);
      else old.replaceWith(part);
    }
  }
  return added;
}

for (const inbox of document.querySelectorAll("[data-watch]")) {
  const news = document.getElementById("inbox-news");
  let arrived = 0;
  const look = async () => {
    if (!document.hidden) {
      const fresh = await fetchPart(inbox.id, inbox);
      arrived += fresh ? merge(inbox, fresh) : 0;
      const said = arrived ? `${arrived} new since you opened this page, at the end.` : "";
      const text = fresh ? said : "This list is not updating. Load the page again.";
      if (news.textContent !== text) news.textContent = text;
    }
    setTimeout(look, WATCH_MS);
  };
  setTimeout(look, WATCH_MS);
}

// Do not send unedited arguments. They may exceed the size limit of a form, and the server has
// them.
document.addEventListener("formdata", ({ target, formData }) => {
  const field = target.querySelector("[data-as-asked] [name=arguments]");
  if (field && !isEdited(field)) formData.delete(field.name);
}, true);

// Ignore a second submit while the first is in flight. A download or a cancelled load leaves the
// page in place, so the form works again after RESEND_MS.
const sentAt = new WeakMap();
document.addEventListener("submit", (event) => {
  const { target: form, submitter, timeStamp } = event;
  if (form.method !== "post") return;
  if (timeStamp - sentAt.get(form) < RESEND_MS) return event.preventDefault();
  sentAt.set(form, timeStamp);
  if (!submitter?.dataset.busy) return;
  submitter.textContent = submitter.dataset.busy;
  setTimeout(() => (submitter.disabled = true));
});

// Move the focus to any error. The fragment in a form's URL may have scrolled the page past it.
addEventListener("load", () => {
  if (document.activeElement.form) return;
  (document.querySelector("[aria-invalid]") ?? document.querySelector("[role=alert]"))?.focus();
});

// Enter normally presses a form's first button. In these fields, it presses the one beside them.
for (const input of document.querySelectorAll("[data-own-button] input")) {
  input.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" || event.isComposing) return;
    event.preventDefault();
    input.closest("[data-own-button]").querySelector("button").click();
  });
}

// Leave empty filters out of the URL, which makes it shorter and easier to share.
for (const form of document.querySelectorAll("form[role=search]")) {
  form.addEventListener("formdata", ({ formData }) => {
    for (const name of new Set(formData.keys())) {
      if (!formData.getAll(name).some(Boolean)) formData.delete(name);
    }
  });
}
