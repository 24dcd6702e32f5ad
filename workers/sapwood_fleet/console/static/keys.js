import { useLayoutEffect, useRef } from "./vendor/hooks.js";

const REPEATABLE = "jk";

/** @param {Record<string, () => unknown>} keys what each does while the component is shown */
export function useKeys(keys) {
  const latest = useRef(keys);
  latest.current = keys;
  useLayoutEffect(() => {
    /** @param {KeyboardEvent} event */
    function press(event) {
      const key = event.key?.toLowerCase();
      const isTyping =
        event.target instanceof Element &&
        event.target.matches("input:not([type=checkbox], [type=range]), select, textarea");
      if (
        isTyping ||
        event.ctrlKey ||
        event.metaKey ||
        event.altKey ||
        !Object.hasOwn(latest.current, key)
      )
        return;
      event.preventDefault();
      if (!event.repeat || REPEATABLE.includes(key)) latest.current[key]();
    }
    document.addEventListener("keydown", press);
    return () => document.removeEventListener("keydown", press);
  }, []);
}
