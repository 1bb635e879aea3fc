// Unpack the arrays that packing.py wrote, and measure them as figures/scaling.py does.

const unpacked = new WeakMap();

function unpack(block) {
  if (!unpacked.has(block)) unpacked.set(block, inflate(block));
  return unpacked.get(block);
}

async function inflate({ data, steps, knee }) {
  const text = atob(data);
  const squeezed = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) squeezed[i] = text.charCodeAt(i);
  const stream = new Response(squeezed).body.pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const values = new Float32Array(bytes.length / 2);
  let code = 0;
  for (let i = 0; i < values.length; i++) {
    const folded = bytes[i] | (bytes[i + values.length] << 8);
    code = ((code + ((folded >> 1) ^ -(folded & 1))) << 16) >> 16;
    values[i] = code === -32768 ? NaN : steps ? knee * Math.sinh(code / steps) : code;
  }
  return values;
}

// The size that few samples exceed, from sample `start` of each trace onward.
function colourLimit(values, count, start, share) {
  const sizes = [];
  const stride = Math.floor(values.length / 50000) | 1;
  for (let i = 0; i < values.length; i += stride) {
    if (i % count >= start && values[i]) sizes.push(Math.abs(values[i]));
  }
  return Float32Array.from(sizes).sort()[Math.floor(share * (sizes.length - 1))] || 1;
}

// Factors that turn traces louder than the median down to it.
function balancing(values, count, start) {
  const loudness = [];
  for (let first = 0; first < values.length; first += count) {
    const known = values.subarray(first + start, first + count).filter((v) => !Number.isNaN(v));
    loudness.push(Math.sqrt(known.reduce((sum, v) => sum + v * v, 0) / known.length) || 0);
  }
  const live = loudness.filter(Boolean).sort((a, b) => a - b);
  return loudness.map((rms) => (rms ? Math.min(live[live.length >> 1] / rms, 1) : 1));
}

function nearest(sorted, value) {
  let low = 0;
  let high = sorted.length - 1;
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (sorted[middle] <= value) low = middle;
    else high = middle;
  }
  return value - sorted[low] <= sorted[high] - value ? low : high;
}

const short = (value, digits = 3) => String(Number(value.toPrecision(digits)));
