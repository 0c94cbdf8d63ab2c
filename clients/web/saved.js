// What the browser remembers between visits. Where it forbids storage, nothing is remembered.

export function recall(key) {
  try {
    return localStorage.getItem(`kalpha.${key}`);
  } catch {
    return null;
  }
}

// null forgets.
export function remember(key, value) {
  try {
    if (value === null) localStorage.removeItem(`kalpha.${key}`);
    else localStorage.setItem(`kalpha.${key}`, value);
  } catch {
    // It lasts as long as the page.
  }
}
