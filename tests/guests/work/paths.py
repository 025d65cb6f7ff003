# Objects, dictionaries, a heap and big integers: the shortest paths through a grid.
import heapq

SIDE = 240


def neighbours(x, y):
    for u, v in ((x + 1, y), (x - 1, y), (x, y + 1), (x, y - 1)):
        if 0 <= u < SIDE and 0 <= v < SIDE:
            yield (u, v), 1 + (u * 31 + v * 17) * (u ^ v) % 23


distances, frontier = {}, [(0, (0, 0))]
while frontier:
    distance, cell = heapq.heappop(frontier)
    if cell not in distances:
        distances[cell] = distance
        for neighbour, cost in neighbours(*cell):
            heapq.heappush(frontier, (distance + cost, neighbour))
total = sum(distances.values())
print(total, pow(total, 2**1279 - 3, 2**1279 - 1) % 1000003)
