"""One small trace and one small topology, written in every form."""

import gzip
import io
import json
import tarfile
import zipfile
from datetime import UTC, datetime, timedelta

import networkx as nx
import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet

NODES = ("Köln", "NO", "São Paulo")
PAIRS = [(a, b) for a in NODES for b in NODES if a != b]
NAMES = [f"{a}->{b}" for a, b in PAIRS]
START = datetime(2024, 3, 13, 23, 50, tzinfo=UTC)
TIMES = [START + timedelta(minutes=5 * step) for step in range(5)]
VALUES = np.random.default_rng(1).uniform(0, 3000, (5, 6)).round(2)
VALUES[1, 2] = 0
BARE = {"unit": "Mb/s", "step": "5min", "nodes": NODES, "start_time": START.isoformat()}

WIDE = [["time", *NAMES]] + [[time, *row] for time, row in zip(TIMES, VALUES.tolist(), strict=True)]
LONG = [["time", "source", "target", "rate"]] + [
    [row[0], *pair, value] for row in WIDE[1:] for pair, value in zip(PAIRS, row[1:], strict=True)
]


def text(rows, separator=",", time=datetime.isoformat, number=str):
    def cell(value):
        return time(value) if isinstance(value, datetime) else value if isinstance(value, str) else number(value)

    return "".join(separator.join(map(cell, row)) + "\n" for row in rows)


def saved(save):
    buffer = io.BytesIO()
    save(buffer)
    return buffer.getvalue()


def parquet(rows):
    table = pa.table({column[0]: column[1:] for column in zip(*rows, strict=True)})
    return saved(lambda file: pyarrow.parquet.write_table(table, file))


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append([cell.replace(tzinfo=None) if isinstance(cell, datetime) else cell for cell in row])
    return saved(book.save)


def sndlib_step(time, rates):
    demands = "".join(
        f'<demand id="d">\n<source>{a}</source>\n<target>{b}</target>\n<demandValue> {rate} </demandValue></demand>\n'
        for (a, b), rate in zip(PAIRS, rates, strict=False)
        if rate
    )
    return (
        '<?xml version="1.0"?>\n<network xmlns="http://sndlib.zib.de/network"><meta><granularity>5min</granularity>'
        f"<time>{time:%Y%m%d-%H%M}</time><unit>MBITPERSEC</unit></meta>\n<demands>\n{demands}</demands></network>\n"
    ).encode()


def sndlib_files():
    return {f"demandMatrix-x-5min-{row[0]:%Y%m%d-%H%M}.xml": sndlib_step(row[0], row[1:]) for row in WIDE[:0:-1]}


def tar(files):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        for name, data in files.items():
            member = tarfile.TarInfo(f"folder/{name}")
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return buffer.getvalue()


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def prometheus(name, values):
    result = [
        {
            "metric": {"__name__": name, "job": "x", "src": a, "dst": b},
            "values": [[TIMES[0].timestamp() + 300 * step, str(value)] for step, value in enumerate(column)],
        }
        for (a, b), column in zip(PAIRS, values.T.tolist(), strict=True)
    ]
    return json.dumps({"status": "success", "data": {"resultType": "matrix", "result": result}}).encode()


def trace_forms():
    """By file name, the content and the options that it needs."""
    matrices = np.full((5, 3, 3), 7.0)
    matrices[:, ~np.eye(3, dtype=bool)] = VALUES
    forms = {
        "wide.csv": (text(WIDE).encode(), {}),
        "wide.tsv": (text(WIDE, "\t").encode(), {}),
        "long.csv": (text(LONG).encode(), {}),
        "long.tsv": (text(LONG, "\t").encode(), {}),
        "rows.txt": (text(matrices.reshape(5, 9).tolist(), " ").encode(), BARE),
        "no-diagonal.txt": (text(VALUES.tolist()).encode(), BARE),
        "pandas.csv": (text([["", *range(9)], *([n, *m.ravel()] for n, m in enumerate(matrices))]).encode(), BARE),
        "query.json": (prometheus("traffic_bytes_per_second", VALUES * 125_000), {}),
        "steps.tar": (tar(sndlib_files()), {}),
    }
    forms |= {f"{name}.gz": (gzip.compress(data, mtime=0), options) for name, (data, options) in forms.items()}
    return forms | {
        "steps.zip": (zipped(sndlib_files()), {}),
        "wide.parquet": (parquet(WIDE), {}),
        "long.parquet": (parquet(LONG), {}),
        "wide.xlsx": (workbook(notes=[["Made by hand"]], traffic=WIDE), {}),
        "long.xlsx": (workbook(traffic=LONG), {}),
        "cube.npy": (saved(lambda file: np.save(file, np.asfortranarray(matrices))), BARE),
        "flat.npy": (saved(lambda file: np.save(file, matrices.reshape(5, 9))), BARE),
    }


LINKS = [("Köln", "NO", 2500.5), ("NO", "Rio", 100.0)]


def topology_forms():
    graph = nx.Graph()
    graph.add_edges_from((a, b, {"capacity": capacity}) for a, b, capacity in LINKS)
    nodes = "".join(f'<node id="{name}"/>' for name in graph)
    links = "".join(
        f"<link><source>{a}</source><target>{b}</target><preInstalledModule><capacity>{capacity}</capacity>"
        "</preInstalledModule></link>"
        for a, b, capacity in LINKS
    )
    forms = {
        "net.gml": "\n".join(nx.generate_gml(graph)),
        "net.graphml": "\n".join(nx.generate_graphml(graph)),
        "net.json": json.dumps(nx.node_link_data(graph, edges="edges")),
        "old.json": json.dumps(nx.node_link_data(graph, edges="links")),
        "net.csv": text([["source", "target", "capacity"], *LINKS]),
        "sheet.csv": "Our network;;\n\n From ;TO;Bandwidth (Gb/s)\nKöln; NO;2,5005\n;;\nno ;Rio;0,1\n",
        "both-ways.txt": "Köln NO 2500.5Mb/s\nNO Köln 2500.5Mb/s\nNO Rio 100M\nRio NO 100M\n",
        "net.xml": '<network xmlns="http://sndlib.zib.de/network"><networkStructure>'
        f"<nodes>{nodes}</nodes><links>{links}</links></networkStructure><demands><demand><source>NO</source>"
        "<target>Rio</target><demandValue> 12.5 </demandValue></demand></demands></network>",
        "net.txt": "?SNDlib native format; type: network; version: 1.0\nNODES (\n Köln\n NO\n Rio\n)\nLINKS (\n"
        " a ( Köln NO ) 2500.5 0 0 0 ( )\n b ( NO Rio ) 0 0 0 0 ( 10 1 100 5 ) # none installed\n)\n"
        "DEMANDS (\n d ( NO Rio ) 1 12.5 UNLIMITED\n)\nADMISSIBLE_PATHS (\n d (\n P ( b )\n )\n)\n",
    }
    return {name: content.encode() for name, content in forms.items()}
