// nvcc lays out basic blocks in any order. Here they are put in weak topological order (Bourdoncle
// 1993): a block follows all that lead to it, and a loop is contiguous with one latch at its end.
// Lanes that wait further down are then always caught up with.
#include <algorithm>
#include <functional>
#include <set>

#include "machine.hpp"

namespace ptxsim {
namespace {

constexpr int none = -1;

struct BasicBlock {
    int begin, end;
    std::array<int, 2> successor{none, none};  // by branching, and by falling through
};

class Arranger {
  public:
    explicit Arranger(const std::vector<Instruction>& code) {
        const int size = static_cast<int>(code.size());
        std::set<int> starts{0, size};
        for (int k = 0; k < size; ++k) {
            if (code[k].flow == Flow::branch) starts.insert(code[k].target);
            if (code[k].flow == Flow::branch || code[k].flow == Flow::exit) starts.insert(k + 1);
        }
        const std::vector<int> start(starts.begin(), starts.end());
        for (int b = 0; b + 1 < std::ssize(start); ++b) {
            BasicBlock block{start[b], start[b + 1]};
            const Instruction& last = code[block.end - 1];
            const bool leaves = last.flow == Flow::branch || last.flow == Flow::exit;
            if (last.flow == Flow::branch) {
                block.successor[0] = std::ranges::lower_bound(start, last.target) - start.begin();
            }
            if (!leaves || last.guard != 0 || last.guard_flip == 0) block.successor[1] = b + 1;
            blocks.push_back(block);
        }
        std::set<int> all;
        for (int b = 0; b < std::ssize(blocks); ++b) all.insert(b);
        arrange(0, all);
    }

    std::vector<BasicBlock> blocks;
    std::vector<int> order;

  private:
    /// The strongly connected components, last first, each ending in its entry (Tarjan 1972).
    std::vector<std::vector<int>> components(int entry, const std::set<int>& region) const {
        std::vector<std::vector<int>> found;
        std::map<int, int> depth;
        std::vector<int> stack;
        const std::function<int(int)> visit = [&](int b) {
            const int mine = depth[b] = static_cast<int>(stack.size());
            stack.push_back(b);
            int lowest = mine;
            for (const int next : blocks[b].successor) {
                if (!region.contains(next)) continue;
                lowest = std::min(lowest, depth.contains(next) ? depth[next] : visit(next));
            }
            if (lowest == mine) {
                found.emplace_back(stack.rbegin(), stack.rend() - mine);
                for (const int member : found.back()) depth[member] = INT32_MAX;
                stack.resize(mine);
            }
            return lowest;
        };
        visit(entry);
        return found;
    }

    void arrange(int entry, const std::set<int>& region) {
        const auto parts = components(entry, region);
        for (auto part = parts.rbegin(); part != parts.rend(); ++part) {
            const int head = part->back(), latch = static_cast<int>(blocks.size());
            if (part->size() == 1) {
                order.push_back(head);
                continue;
            }
            for (const int b : *part) std::ranges::replace(blocks[b].successor, head, latch);
            blocks.push_back({0, 0, {none, head}});
            arrange(head, {part->begin(), part->end()});
            order.push_back(latch);
        }
    }
};

}  // namespace

void arrange_for_convergence(std::vector<Instruction>& code) {
    const Arranger arranger(code);
    std::vector<Instruction> arranged;
    std::vector<int> start(arranger.blocks.size());
    for (auto b = arranger.order.begin(); b != arranger.order.end(); ++b) {
        const BasicBlock& block = arranger.blocks[*b];
        start[*b] = static_cast<int>(arranged.size());
        arranged.insert(arranged.end(), code.begin() + block.begin, code.begin() + block.end);
        const auto [taken, following] = block.successor;
        if (taken != none) arranged.back().target = taken;
        if (following != none && (b + 1 == arranger.order.end() || b[1] != following)) {
            arranged.emplace_back().flow = Flow::branch;
            arranged.back().target = following;
        }
    }
    for (Instruction& in : arranged) in.target = start[in.target];
    code = std::move(arranged);
}

}  // namespace ptxsim
