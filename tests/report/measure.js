// Measures the page in each frame, and leaves the findings in the title.
function measure(frame) {
  const view = frame.contentWindow, page = frame.contentDocument;
  const width = page.documentElement.clientWidth;
  const shown = [], cut = [];
  const walker = page.createTreeWalker(page.body, NodeFilter.SHOW_TEXT);
  const range = page.createRange();
  while (walker.nextNode()) {
    const text = walker.currentNode, cell = text.parentElement.closest("td, th");
    range.selectNodeContents(text);
    const box = range.getBoundingClientRect();
    if (!box.width) continue;
    const right = cell ? Math.min(width, cell.getBoundingClientRect().right) : width;
    if (box.left < 0 || box.right > right + 1) cut.push(text.data);
    else if (box.bottom <= view.innerHeight) shown.push(text.data.trim());
  }
  return {
    first_screen: shown.join(" "),
    cut,
    scrolls_sideways: page.documentElement.scrollWidth > width,
    images: page.images.length,
    broken_images: [...page.images].filter(image => !image.naturalWidth).length,
    dead_links: [...page.links].filter(link => !page.getElementById(link.hash.slice(1))).length,
  };
}

window.onload = () => {
  const frames = [...document.querySelectorAll("iframe")];
  document.title = JSON.stringify(Object.fromEntries(frames.map(f => [f.name, measure(f)])));
};
