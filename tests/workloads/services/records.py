# serve.sh's application for gunicorn.
import os

with open(os.environ["RECORDS"], encoding="ascii") as lines:
    RECORDS = {
        number: {"tags": tags.split(), "text": text}
        for number, tags, text in (line.rstrip("\n").split("\t") for line in lines)
    }


def application(request, start_response):
    record = RECORDS[request["PATH_INFO"][1:]]
    page = f"{', '.join(record['tags'])}\n{record['text']}\r\n".encode()
    start_response("200 OK", [("Content-Length", str(len(page)))])
    return [page]
