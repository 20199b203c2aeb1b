// Opens what _parcel.py packed.

const ARRAYS = { uint8: Uint8Array, uint16: Uint16Array, uint32: Uint32Array, float32: Float32Array };

const byId = (id) => document.getElementById(id);

async function inflated(id) {
  const packed = atob(byId(id).textContent);
  const bytes = new Uint8Array(packed.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = packed.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Response(stream).arrayBuffer();
}

async function openData() {
  const buffer = await inflated("data");
  const length = new DataView(buffer).getUint32(0, true);
  const text = new TextDecoder().decode(new Uint8Array(buffer, 4, length));
  const withArrays = (_, value) =>
    value?.array ? new ARRAYS[value.array](buffer, 4 + length + value.start, value.length) : value;
  return JSON.parse(text, withArrays);
}

// Every row's name. One that the page had no room for is the row's number.
async function openIds(data) {
  const stored = JSON.parse(new TextDecoder().decode(await inflated("ids")));
  if (byId("ids").dataset.of === "all") return stored;
  const ids = Array.from(data.pieces, (_, row) => String(row + 1));
  data.rows.forEach((row, point) => (ids[row] = stored[point]));
  return ids;
}
