import { useLayoutEffect, useRef } from "./vendor/hooks.js";

const MOVES = "jk";

/** Gives the keys back to the page. */
export const leaveField = () => document.querySelector("main")?.focus({ preventScroll: true });

/** For a field that belongs to no form. @param {KeyboardEvent} event */
export const leaveOnEnter = (event) => event.key === "Enter" && leaveField();

export function leaveFieldsOnEscape() {
  document.addEventListener("keydown", ({ key, target }) => {
    if (key === "Escape" && target instanceof Element && target.matches("input, select"))
      leaveField();
  });
}

/** @param {Record<string, () => unknown>} keys what each does while the component is shown */
export function useKeys(keys) {
  const latest = useRef(keys);
  latest.current = keys;
  useLayoutEffect(() => {
    /** @param {KeyboardEvent} event */
    function press(event) {
      const key = event.key?.toLowerCase();
      // In a list, R chooses "Real" and must answer nothing. Moving on does no harm.
      const fields = `input:not([type=checkbox], [type=range]), textarea${MOVES.includes(key) ? "" : ", select"}`;
      const isTyping = event.target instanceof Element && event.target.matches(fields);
      if (
        isTyping ||
        event.ctrlKey ||
        event.metaKey ||
        event.altKey ||
        !Object.hasOwn(latest.current, key)
      )
        return;
      event.preventDefault();
      if (event.target instanceof HTMLSelectElement) leaveField();
      if (!event.repeat || MOVES.includes(key)) latest.current[key]();
    }
    document.addEventListener("keydown", press);
    return () => document.removeEventListener("keydown", press);
  }, []);
}
