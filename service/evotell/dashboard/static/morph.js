// Makes a page equal to a fresh copy of itself. Elements are changed in place, so that they keep
// their focus, their scrolling and their drafts. The templates mark what needs more care:
//
//   data-key     a row, which is found again by this name wherever it has moved
//   data-steady  its rows stay where they are while the pointer or the keyboard is in it
//   data-own     a script fills it, and not the server
//   data-joint   a form whose fields make one draft together
"use strict";

/** An element's children, by what they are and how many of that kind come before. */
function childrenByKey(parent) {
  const counts = new Map();
  const entries = [...parent.childNodes].map((node) => {
    const kind = `${node.nodeName} ${node.dataset?.key ?? (node.id || node.classList?.[0])}`;
    counts.set(kind, (counts.get(kind) ?? 0) + 1);
    return [`${kind} ${counts.get(kind)}`, node];
  });
  return new Map(entries);
}

function morphChildren(parent, fresh) {
  const [old, wanted] = [childrenByKey(parent), childrenByKey(fresh)];
  const steady = parent.querySelector(":scope > [data-key]") && parent.closest("[data-steady]");
  const isHeld = steady?.matches(":hover, :has(:focus-visible)");
  // Rows that are held must not come to stand under other titles.
  const titles = (rows) => rows.querySelector(".titles")?.textContent;
  const isFrozen = isHeld && titles(parent) !== titles(fresh);

  if (!isFrozen) for (const [key, node] of wanted) if (old.has(key)) morph(old.get(key), node);
  if (!isFrozen && [...old.keys()].join() === [...wanted.keys()].join()) return;
  if (isHeld) return void steady.toggleAttribute("data-held", true);

  for (const [key, node] of old) if (!wanted.has(key)) node.remove();
  let next = parent.firstChild;
  for (const [key, added] of wanted) {
    const node = old.get(key) ?? added;
    // An element that is moved loses the focus, so the nodes that are in its way move instead.
    const isAhead = node !== added && node.tagName && next?.compareDocumentPosition(node) & Node.DOCUMENT_POSITION_FOLLOWING;
    if (node === next || isAhead) next = node.nextSibling;
    else parent.insertBefore(node, next);
  }
}

function morph(node, fresh) {
  if (node.isEqualNode(fresh)) return;
  if (!node.tagName) return void (node.data = fresh.data);
  const isField = node.matches("input, select");
  if (node.matches("[data-own]") || isBeingCopied(node) || (isField && isDraft(node, fresh))) return;

  const [value, wasSelected] = [fresh.value, isField && node.selectionEnd > node.selectionStart];
  for (const { name } of [...node.attributes]) if (!fresh.hasAttribute(name)) node.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (node.getAttribute(name) !== value) node.setAttribute(name, value);
  morphChildren(node, fresh);
  if (isField) node.value = value;
  if (wasSelected && node === document.activeElement) node.select(); // The next key still replaces it.
}

function isBeingCopied(element) {
  const selection = element.matches("table, dl, p, pre") && getSelection();
  return selection && !selection.isCollapsed && element.contains(selection.anchorNode);
}

/** A draft keeps its default too, which is the value that the user saw before editing it. */
function isDraft(field, fresh) {
  if (!field.form.matches("[data-joint]")) return isEdited(field) && field.value !== fresh.value;
  return [...field.form.querySelectorAll("input, select")].some((one) => isEdited(one) || one === document.activeElement);
}

function isInSight(element) {
  const { top, bottom } = element.getBoundingClientRect();
  return bottom > 0 && top < innerHeight;
}

/** If what is above the control in use grows or shrinks, the page scrolls to make up for it. */
function morphPage(main, fresh) {
  const pointedAt = [...main.querySelectorAll(":is(a, button, input, select, [data-key]):hover")].at(-1);
  const target = pointedAt ?? [...main.querySelectorAll(":focus-visible")].find(isInSight);
  const top = () => target.getBoundingClientRect().top;
  const before = target && top();
  const focused = document.activeElement;
  const around = focused.parentElement.closest("[tabindex]");

  main.style.paddingTop = "";
  morphChildren(main, fresh);
  if (!focused.isConnected) around?.focus({ preventScroll: true });
  if (target?.isConnected) {
    scrollBy(0, top() - before);
    main.style.paddingTop = `${Math.max(before - top(), 0)}px`; // It cannot scroll above its top.
  }
}
